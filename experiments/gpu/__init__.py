"""What can be known of a GPU on a machine that has none."""

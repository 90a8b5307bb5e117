"""Sites that are joined by dispersal and pollen."""

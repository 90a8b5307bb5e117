"""The table that answers each question, with what it adds to the columns of a result."""

"""Which rows of a table to use: by its zones, operating conditions, flags and labels."""

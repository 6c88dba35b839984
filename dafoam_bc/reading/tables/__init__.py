"""What every format and rule shares: a file's raw table, its headings, units and numbers."""

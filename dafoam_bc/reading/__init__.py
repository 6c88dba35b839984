"""Tables as people save them, read into numbers in the case's units."""

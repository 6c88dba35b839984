"""The geometry that the report draws on: its frame, cuts, lines, walls and surfaces."""

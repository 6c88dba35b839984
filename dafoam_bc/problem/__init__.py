"""A study's problem: its run folder, case, measurements and unknowns, read and checked."""

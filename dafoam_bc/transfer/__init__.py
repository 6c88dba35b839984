"""Learning a correction from a measured run, and judging its use in another."""

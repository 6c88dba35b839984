"""The equations that a case solves, read so that they can be linearised."""

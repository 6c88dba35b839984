"""The run folder: what is written there, and what is read back to resume."""

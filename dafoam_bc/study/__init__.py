"""A run, stage by stage. `loop.py` is the table of contents."""

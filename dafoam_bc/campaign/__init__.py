"""Several studies in one fit. `loop.py` is the table of contents."""

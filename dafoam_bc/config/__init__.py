"""The study file: its keys, and its faults."""

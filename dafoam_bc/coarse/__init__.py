"""Solving a fine mesh, and linearising a coarser one of the same flow."""

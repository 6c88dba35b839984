"""All that knows OpenFOAM: its installation, its files, and a solve with `nut` frozen."""

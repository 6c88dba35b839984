"""A polyhedral mesh, and what can be computed on it. Arrays only: no files, no OpenFOAM."""

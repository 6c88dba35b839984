"""Reading and writing OpenFOAM's files."""

"""A study's measurements: read, placed in the mesh, and given their errors."""

"""A random field on a mesh, whose length scale and direction change from cell to cell."""

"""Linear solvers for many right-hand sides: an LU, and GMRES with multigrid."""

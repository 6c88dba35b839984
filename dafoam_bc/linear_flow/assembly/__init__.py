"""Putting the Jacobian together piece by piece, for one linear solver or the other."""

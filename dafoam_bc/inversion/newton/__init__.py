"""Gauss-Newton, which asks the model to `linearise`."""

"""Iterative ensemble Kalman methods. They call nothing of the model but `predict`."""

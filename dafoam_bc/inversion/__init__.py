"""Iterative ensemble Kalman methods: arrays in, arrays out. Members come first in every array."""

from dafoam_bc.inversion.driver import Posterior, invert

__all__ = ["Posterior", "invert"]

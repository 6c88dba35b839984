"""Bayesian inversion of any forward model: arrays in, arrays out.

Members come first in every array. M is the number of coefficients, and K that of measured values.
"""

from dafoam_bc.inversion.loop import invert
from dafoam_bc.inversion.posterior import Posterior

__all__ = ["Posterior", "invert"]

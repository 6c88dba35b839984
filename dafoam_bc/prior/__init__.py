"""Gaussian random fields that obey constraints: points in, random field out."""

from dafoam_bc.prior.constraints import Constraint
from dafoam_bc.prior.field import RandomField
from dafoam_bc.prior.kernels import Matern32, Matern52, SquaredExponential, Stationary
from dafoam_bc.prior.limits import PriorTooLarge
from dafoam_bc.prior.metric import Rotation, Symmetry
from dafoam_bc.prior.transforms import Identity, Lognormal, Transform

__all__ = [
    "Constraint",
    "Identity",
    "Lognormal",
    "Matern32",
    "Matern52",
    "PriorTooLarge",
    "RandomField",
    "Rotation",
    "SquaredExponential",
    "Stationary",
    "Symmetry",
    "Transform",
]

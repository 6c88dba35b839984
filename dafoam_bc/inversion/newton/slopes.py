"""Whitening a dense Jacobian."""

import numpy as np

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.newton.whitened import WhitenedJacobian


class Slopes:
    @staticmethod
    def of(matrix: np.ndarray, data: Data) -> WhitenedJacobian:
        return WhitenedJacobian.of(Jacobian.of(matrix), data)

"""A stress that is a sum of given tensor fields, each times a scalar field, and its force."""

import numpy as np
from scipy import sparse

from dafoam_bc.unknowns.maps import ALL_CELLS, Cells, Linear, Map
from dafoam_bc.unknowns.terms import FORCE, STRESS


def stress_terms(scalars: Linear, tensors: np.ndarray, matrix: sparse.csr_array) -> dict[str, Map]:
    """The terms of T and of -div(T).

    Args:
        scalars: from coefficients to the scalar fields, one after another, (a cells,).
        tensors: (cells, a, 6), in m2/s2.
        matrix: (3 cells, a cells), from the scalar fields to the force.
    """

    def stress(w: np.ndarray, cells: Cells) -> np.ndarray:
        factors = scalars(w, cells).reshape(*w.shape[:-1], tensors.shape[1], -1)
        return np.einsum("...ac,cak->...ck", factors, tensors[cells]).reshape(*w.shape[:-1], -1)

    def stress_transposed(gradients: np.ndarray) -> np.ndarray:
        count = len(gradients)
        by_scalars = np.einsum("nck,cak->nac", gradients.reshape(count, -1, 6), tensors)
        return scalars.transposed(by_scalars.reshape(count, -1))

    def force(w: np.ndarray, cells: Cells) -> np.ndarray:
        factors = scalars(w, ALL_CELLS).reshape(-1, matrix.shape[1])  # a divergence needs them all
        forces = (matrix @ factors.T).T.reshape(len(factors), -1, 3)
        return forces[:, cells].reshape(*w.shape[:-1], -1)

    return {
        STRESS: Linear(stress, stress_transposed),
        FORCE: Linear(force, lambda gradients: scalars.transposed(gradients @ matrix)),
    }

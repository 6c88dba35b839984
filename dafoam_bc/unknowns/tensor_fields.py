"""A stress that is a sum of given tensor fields, each times a scalar field, and its force."""

import numpy as np
from scipy import sparse

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import mirrors_and_walls
from dafoam_bc.linear_flow.divergence import force_matrix
from dafoam_bc.unknowns.maps import ALL_CELLS, Cells, Linear, Map
from dafoam_bc.unknowns.terms import FORCE, STRESS

UPPER = np.triu_indices(3)
"""OpenFOAM's order of a symmetric tensor's components."""


def whole_tensors(upper: np.ndarray) -> np.ndarray:
    """(..., 3, 3), from those components (..., 6)."""
    whole = np.empty((*upper.shape[:-1], 3, 3))
    whole[..., *UPPER] = whole[..., *UPPER[::-1]] = upper
    return whole


def force_arrays(case: Case, tensors: np.ndarray) -> dict[str, np.ndarray]:
    """Those of the sparse `matrix` of `stress_terms`, for `tensors` (cells, a, 3, 3)."""
    patches = mirrors_and_walls(case)
    parts = [force_matrix(case.mesh, each, *patches) for each in tensors.swapaxes(0, 1)]
    matrix = sparse.hstack(parts, format="csr")
    return {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}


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

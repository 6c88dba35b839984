"""What the shared coefficients c do in one case.

    log(nut / baseline) += 0.5 a(x) features(x) . c_nut,
    T                   += 0.2 a(x) features(x) . c_stress  anisotropy(x).

a is the share of its sigma that the case's own prior has left in a cell. So the shared part
vanishes where that does: on walls and inlets, outside a region, and where nut is known.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import sparse

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import mirrors_and_walls
from dafoam_bc.linear_flow.divergence import force_matrix
from dafoam_bc.unknowns.transfer.features import (
    NUT_SIGMA,
    OF_NUT,
    OF_STRESS,
    STRESS_SIGMA,
    features,
)
from dafoam_bc.unknowns.transfer.states import FlowStates

_ALL = slice(None)
_UPPER = np.triu_indices(3)


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedFields:
    """Linear maps from shared coefficients (..., SHARED) to the cells, and their transposes.

    Attributes:
        features: (cells, FEATURES), times a.
        tensors: (cells, 6), the anisotropy's upper triangle, in m2/s2.
        data, indices, indptr: the sparse matrix (3 cells, cells) from a factor on it to the force.
    """

    features: np.ndarray
    tensors: np.ndarray
    data: np.ndarray
    indices: np.ndarray
    indptr: np.ndarray

    @classmethod
    def on(cls, case: Case, flow: FlowStates, amplitude: np.ndarray) -> "SharedFields":
        """Build them for the baseline `flow` of a case, with a as `amplitude` (cells,)."""
        matrix = force_matrix(case.mesh, flow.anisotropy, *mirrors_and_walls(case))
        return cls(
            features=amplitude[:, None] * features(flow.states),
            tensors=flow.anisotropy[:, *_UPPER],
            data=matrix.data,
            indices=matrix.indices,
            indptr=matrix.indptr,
        )

    def log_ratio(self, shared: np.ndarray, cells: slice | np.ndarray = _ALL) -> np.ndarray:
        """The part of log(nut / baseline), (..., cells)."""
        return NUT_SIGMA * shared[..., OF_NUT] @ self.features[cells].T

    def stress(self, shared: np.ndarray, cells: slice = _ALL) -> np.ndarray:
        """The part of T, (..., cells, 6), in m2/s2."""
        return self._factors(shared, cells)[..., None] * self.tensors[cells]

    def force(self, shared: np.ndarray) -> np.ndarray:
        """-div(T), (..., cells, 3), in m/s2."""
        force = (self._matrix @ self._factors(shared, _ALL).T).T
        return force.reshape(*shared.shape[:-1], -1, 3)

    def transposed(self, by_log_nut: np.ndarray, by_force: np.ndarray | None) -> np.ndarray:
        """Turn gradients (k, cells) and (k, 3 cells) into gradients (k, SHARED)."""
        of_nut = NUT_SIGMA * by_log_nut @ self.features
        if by_force is None:
            return np.hstack([of_nut, np.zeros_like(of_nut)])
        return np.hstack([of_nut, STRESS_SIGMA * (by_force @ self._matrix) @ self.features])

    def arrays(self) -> dict[str, np.ndarray]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def _factors(self, shared: np.ndarray, cells: slice) -> np.ndarray:
        return STRESS_SIGMA * shared[..., OF_STRESS] @ self.features[cells].T

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        cells = len(self.features)
        return sparse.csr_array((self.data, self.indices, self.indptr), (3 * cells, cells))

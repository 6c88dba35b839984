"""What the shared coefficients c do in one case.

    log(nut / baseline) += 0.5 a(x) features(x) . c_nut,
    T                   += 0.2 a(x) features(x) . c_j  tensor_j(x),  for each of two tensors.

a is the share of its sigma that the case's own prior has left in a cell. So the shared part
vanishes where that does: on walls and inlets, outside a region, and where nut is known.

A flow visits few of all the states, so a few blends of the features do for it. The *coordinates*
are c's components along those: first for nut, then as many for each tensor.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import sparse

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import mirrors_and_walls
from dafoam_bc.linear_flow.divergence import force_matrix
from dafoam_bc.unknowns.transfer.features import (
    FEATURES,
    NUT_SIGMA,
    SIGMAS,
    STRESS_SIGMA,
    blocks,
    features,
)
from dafoam_bc.unknowns.transfer.states import FlowStates

_COVERAGE = 0.998
"""Of the features' variance on a mesh."""
_MOST_BLENDS = 24
"""In a source, each costs three tangent solves."""
_ALL = slice(None)
_UPPER = np.triu_indices(3)


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedFields:
    """Linear maps from coordinates (..., 3 n) to the cells, and their transposes.

    Attributes:
        blends: (FEATURES, n), orthonormal.
        shapes: (cells, n), those blends of the features, times a.
        tensors: (cells, 2, 6), the upper triangles of the flow's, in m2/s2.
        data, indices, indptr: the sparse matrix (3 cells, 2 cells) from their factors to the force.
    """

    blends: np.ndarray
    shapes: np.ndarray
    tensors: np.ndarray
    data: np.ndarray
    indices: np.ndarray
    indptr: np.ndarray

    @classmethod
    def on(cls, case: Case, flow: FlowStates, amplitude: np.ndarray) -> "SharedFields":
        """Build them for the baseline `flow` of a case, with a as `amplitude` (cells,)."""
        volumes = case.mesh.volumes
        blends = _leading_blends(flow.states, flow.weights + volumes / volumes.sum())
        shapes = [features(flow.states[cells]) @ blends for cells in blocks(len(volumes))]
        patches = mirrors_and_walls(case)
        matrices = [force_matrix(case.mesh, each, *patches) for each in flow.tensors.swapaxes(0, 1)]
        matrix = sparse.hstack(matrices, format="csr")
        return cls(
            blends=blends,
            shapes=amplitude[:, None] * np.vstack(shapes),
            tensors=flow.tensors[..., *_UPPER],
            data=matrix.data,
            indices=matrix.indices,
            indptr=matrix.indptr,
        )

    @property
    def count(self) -> int:
        """n."""
        return self.blends.shape[1]

    @property
    def basis(self) -> np.ndarray:
        """(SHARED, 3 n): the coordinates of c are c @ basis."""
        return np.kron(np.eye(len(SIGMAS)), self.blends)

    def log_ratio(self, coordinates: np.ndarray, cells: slice | np.ndarray = _ALL) -> np.ndarray:
        """The part of log(nut / baseline), (..., cells)."""
        return NUT_SIGMA * coordinates[..., : self.count] @ self.shapes[cells].T

    def stress(self, coordinates: np.ndarray, cells: slice = _ALL) -> np.ndarray:
        """The part of T, (..., cells, 6), in m2/s2."""
        return np.einsum("...jc,cjk->...ck", self._factors(coordinates, cells), self.tensors[cells])

    def force(self, coordinates: np.ndarray) -> np.ndarray:
        """-div(T), (..., cells, 3), in m/s2."""
        factors = self._factors(coordinates, _ALL).reshape(-1, self._matrix.shape[1])
        return (self._matrix @ factors.T).T.reshape(*coordinates.shape[:-1], -1, 3)

    def transposed(self, by_log_nut: np.ndarray, by_force: np.ndarray | None) -> np.ndarray:
        """Turn gradients (k, cells) and (k, 3 cells) into gradients (k, 3 n)."""
        gradients = np.zeros((len(by_log_nut), len(SIGMAS), self.count))
        gradients[:, 0] = NUT_SIGMA * by_log_nut @ self.shapes
        if by_force is not None:
            by_factor = (by_force @ self._matrix).reshape(len(by_force), -1, len(self.shapes))
            gradients[:, 1:] = STRESS_SIGMA * by_factor @ self.shapes
        return gradients.reshape(len(gradients), -1)

    def arrays(self) -> dict[str, np.ndarray]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def _factors(self, coordinates: np.ndarray, cells: slice) -> np.ndarray:
        """Those on the tensors, (..., 2, cells)."""
        by_field = coordinates.reshape(*coordinates.shape[:-1], len(SIGMAS), self.count)
        return STRESS_SIGMA * by_field[..., 1:, :] @ self.shapes[cells].T

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        cells, count = self.tensors.shape[:2]
        return sparse.csr_array((self.data, self.indices, self.indptr), (3 * cells, count * cells))


def _leading_blends(states: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The principal components (FEATURES, n) of the features, over cells with these `weights`."""
    overlaps = np.zeros((FEATURES, FEATURES))
    for cells in blocks(len(states)):
        weighted = np.sqrt(weights[cells, None]) * features(states[cells])
        overlaps += weighted.T @ weighted
    variances, blends = np.linalg.eigh(overlaps)
    needed = np.searchsorted(np.cumsum(variances[::-1]), _COVERAGE * variances.sum()) + 1
    return np.ascontiguousarray(blends[:, ::-1][:, : min(needed, _MOST_BLENDS)])

"""What the shared coefficients c do in one case.

    log(nut / baseline) += 0.5 a(x) features(x) . c_nut,
    T                   += 0.2 a(x) features(x) . c_j  tensor_j(x),  for each of two tensors.

a is the share of its sigma that the case's own prior has left in a cell. So the shared part
vanishes where that does: on walls and inlets, outside a region, and where nut is known.

A flow visits few of all the states, so a few blends of the features do for it. The *coordinates*
are c's components along those: first for nut, then as many for each tensor.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from dafoam_bc.foam.case.case import Case
from dafoam_bc.unknowns.maps import ALL_CELLS, Cells, Linear, Map
from dafoam_bc.unknowns.tensor_fields import UPPER, force_arrays, stress_terms
from dafoam_bc.unknowns.terms import LOG_NUT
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


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedFields:
    """An `Additive` unknown whose coefficients are the coordinates (3 n,).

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
        return cls(
            blends=blends,
            shapes=amplitude[:, None] * np.vstack(shapes),
            tensors=flow.tensors[..., *UPPER],
            **force_arrays(case, flow.tensors),
        )

    @property
    def count(self) -> int:
        """n."""
        return self.blends.shape[1]

    @property
    def basis(self) -> np.ndarray:
        """(SHARED, 3 n): the coordinates of c are c @ basis."""
        return np.kron(np.eye(len(SIGMAS)), self.blends)

    @property
    def variances(self) -> np.ndarray:
        return np.repeat(SIGMAS**2, self.count)

    def terms(self) -> dict[str, Map]:
        cells, count = self.tensors.shape[:2]
        matrix = sparse.csr_array(
            (self.data, self.indices, self.indptr), (3 * cells, count * cells)
        )
        factors = Linear(self._factors, self._factors_transposed)
        log_ratio = Linear(self.log_ratio, self._log_ratio_transposed)
        return {LOG_NUT: log_ratio, **stress_terms(factors, self.tensors, matrix)}

    def arrays(self) -> dict[str, np.ndarray]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def log_ratio(self, coordinates: np.ndarray, cells: Cells = ALL_CELLS) -> np.ndarray:
        """The part of log(nut / baseline), (..., cells)."""
        return NUT_SIGMA * coordinates[..., : self.count] @ self.shapes[cells].T

    def _log_ratio_transposed(self, gradients: np.ndarray) -> np.ndarray:
        of_stress = len(self.variances) - self.count
        return np.pad(NUT_SIGMA * gradients @ self.shapes, ((0, 0), (0, of_stress)))

    def _factors(self, coordinates: np.ndarray, cells: Cells) -> np.ndarray:
        """Those on the tensors, one after another, (..., 2 cells)."""
        members = coordinates.shape[:-1]
        by_tensor = coordinates[..., self.count :].reshape(*members, -1, self.count)
        return (STRESS_SIGMA * by_tensor @ self.shapes[cells].T).reshape(*members, -1)

    def _factors_transposed(self, gradients: np.ndarray) -> np.ndarray:
        by_tensor = STRESS_SIGMA * gradients.reshape(-1, len(self.shapes)) @ self.shapes
        return np.pad(by_tensor.reshape(len(gradients), -1), ((0, 0), (self.count, 0)))


def _leading_blends(states: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The principal components (FEATURES, n) of the features, over cells with these `weights`."""
    overlaps = np.zeros((FEATURES, FEATURES))
    for cells in blocks(len(states)):
        weighted = np.sqrt(weights[cells, None]) * features(states[cells])
        overlaps += weighted.T @ weighted
    variances, blends = np.linalg.eigh(overlaps)
    needed = np.searchsorted(np.cumsum(variances[::-1]), _COVERAGE * variances.sum()) + 1
    return np.ascontiguousarray(blends[:, ::-1][:, : min(needed, _MOST_BLENDS)])

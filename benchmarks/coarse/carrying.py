"""Taking fields, flows and priors from one mesh of a case to another, by position."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dafoam_bc.files import read_arrays, write_arrays
from dafoam_bc.foam.case.case import Case
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.prober import Prober
from dafoam_bc.prior.local.root import LocalRoot

_POINTS_AT_ONCE = 5000
_ROOT = [each.name for each in fields(LocalRoot)]


@dataclass(frozen=True)
class Carrier:
    """From the mesh of the `source` to that of the `target`."""

    source: Case
    target: Case

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The interpolation, (target's cells, source's cells)."""
        prober, points = Prober(self.source), self.target.mesh.centres
        blocks = np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)
        return sparse.vstack([prober.scalar(each) for each in blocks], format="csr")

    def flow(self, flow: Flow) -> Flow:
        return Flow.of(self.matrix @ flow.U, self.matrix @ flow.p)

    def on_source(self, readings: sparse.csr_array) -> sparse.csr_array:
        """Turn a matrix on the target's `Flow.in_cells` into one on the source's."""
        readings, cells = sparse.csr_array(readings), self.matrix.shape[0]
        by_U = sparse.hstack([readings[:, axis : 3 * cells : 3] @ self.matrix for axis in range(3)])
        cell_by_cell = np.arange(by_U.shape[1]).reshape(3, -1).T.ravel()
        by_p = readings[:, 3 * cells :] @ self.matrix
        return sparse.hstack([by_U.tocsc()[:, cell_by_cell], by_p], format="csr")

    def prior(self, source: Path, target: Path) -> None:
        """Rewrite the target's `prior.npz`, so that its coefficients are those of the source's.

        All else stays the target's own: its nut, its k, and each cell's standard deviation.
        """
        theirs, ours = read_arrays(source), read_arrays(target)
        for prefix in (key.removesuffix("noise") for key in theirs if key.endswith("noise")):
            root = self._root(_root_in(theirs, prefix), _root_in(ours, prefix).std())
            ours |= {prefix + name: array for name, array in root.arrays().items()}
        if "wall.modes" in ours:
            faces = (each["wall.faces"][each["wall.walls"]] for each in (theirs, ours))
            ours["wall.modes"] = theirs["wall.modes"][self._nearest(*faces)]
        write_arrays(target, ours)

    def _root(self, root: LocalRoot, std: np.ndarray) -> LocalRoot:
        """The same nodes, interpolated to the target's cells, which get this `std`."""
        stored = root.cell_data, root.cell_indices, root.cell_indptr
        to_cells = self.matrix @ sparse.csr_array(stored, (self.matrix.shape[1], len(root.noise)))
        moved = replace(
            root,
            cell_data=to_cells.data,
            cell_indices=to_cells.indices,
            cell_indptr=to_cells.indptr,
        )
        factors = std / np.maximum(moved.std(), np.finfo(float).tiny)
        return replace(
            moved, cell_data=to_cells.data * np.repeat(factors, np.diff(to_cells.indptr))
        )

    def _nearest(self, theirs: np.ndarray, ours: np.ndarray) -> np.ndarray:
        """For each of the target's faces, the nearest of the source's that faces the same way."""
        size = np.ptp(self.source.mesh.points, axis=0).max()
        known, wanted = (
            np.hstack([case.mesh.face_centres[faces], size * case.mesh.normals(faces)])
            for case, faces in ((self.source, theirs), (self.target, ours))
        )
        return KDTree(known).query(wanted)[1]


def _root_in(arrays: dict[str, Any], prefix: str) -> LocalRoot:
    return LocalRoot(**{name: arrays[prefix + name] for name in _ROOT})

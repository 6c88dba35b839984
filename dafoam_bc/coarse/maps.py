"""Taking fields between the fine mesh and the coarse one, by position."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.observations.prober import Prober

_POINTS_AT_ONCE = 5000
_PARTS = ("data", "indices", "indptr")


@dataclass(frozen=True, eq=False)
class MeshMaps:
    """Each row of both matrices adds up to 1.

    Attributes:
        to_fine: (fine cells, coarse cells), which interpolates. Outside the coarse mesh, as where
            it cuts a curved wall short, it takes the nearest cell's value.
        to_coarse: (coarse cells, fine cells), the mean by volume of the centres that a cell holds.
            One that holds none takes the nearest.
    """

    to_fine: sparse.csr_array
    to_coarse: sparse.csr_array

    @classmethod
    def between(cls, fine: Mesh, coarse: Prober) -> "MeshMaps":
        count = coarse.mesh.cell_count
        tree = KDTree(coarse.mesh.centres, balanced_tree=False)
        blocks, holders = [], []
        for first in range(0, fine.cell_count, _POINTS_AT_ONCE):
            points = coarse.locator.flattened(fine.centres[first : first + _POINTS_AT_ONCE])
            cells = coarse.locator.cells(points)
            inside, outside = np.flatnonzero(cells >= 0), np.flatnonzero(cells < 0)
            cells[outside] = tree.query(points[outside])[1]
            block = _ones(outside, cells[outside], (len(points), count))
            if len(inside):
                placed = _ones(inside, np.arange(len(inside)), (len(points), len(inside)))
                block += placed @ coarse.scalar(points[inside])
            blocks.append(block)
            holders.append(cells)
        to_coarse = _means(np.concatenate(holders), fine, coarse.mesh)
        return cls(sparse.vstack(blocks, format="csr"), to_coarse)

    def arrays(self) -> dict[str, np.ndarray]:
        matrices = vars(self).items()
        return {f"{name}.{part}": getattr(each, part) for name, each in matrices for part in _PARTS}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "MeshMaps":
        up, down = ([arrays[f"{name}.{p}"] for p in _PARTS] for name in ("to_fine", "to_coarse"))
        shape = len(up[-1]) - 1, len(down[-1]) - 1
        return cls(sparse.csr_array(tuple(up), shape), sparse.csr_array(tuple(down), shape[::-1]))

    def averaged(self, values: np.ndarray) -> np.ndarray:
        """`values` (fine cells, ...) in the coarse cells."""
        means = self.to_coarse @ values.reshape(len(values), -1)
        return means.reshape(-1, *values.shape[1:])

    def interpolated(self, in_cells: np.ndarray) -> np.ndarray:
        """A coarse `Flow.in_cells`, or a change in one, on the fine mesh."""
        flow = Flow(in_cells, self.to_fine.shape[1])
        return Flow.of(self.to_fine @ flow.U, self.to_fine @ flow.p).vector

    def of_coarse_flow(self, readings: sparse.csr_array) -> sparse.csr_array:
        """Turn a matrix on the fine `Flow.in_cells` into one that interpolates a coarse one."""
        entries = sparse.coo_array(readings)
        fine, coarse = self.to_fine.shape
        is_U = entries.col < 3 * fine
        cells = np.where(is_U, entries.col // 3, entries.col - 3 * fine)
        weights = self.to_fine[cells].tocoo()
        own, near = weights.row, weights.col
        columns = np.where(is_U[own], 3 * near + entries.col[own] % 3, 3 * coarse + near)
        found = weights.data * entries.data[own], (entries.row[own], columns)
        return sparse.csr_array(found, (readings.shape[0], 4 * coarse))


def _ones(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)


def _means(holders: np.ndarray, fine: Mesh, coarse: Mesh) -> sparse.csr_array:
    """`to_coarse`, given each fine cell's coarse one."""
    empty = np.setdiff1d(np.arange(coarse.cell_count), holders)
    nearest = KDTree(fine.centres, balanced_tree=False).query(coarse.centres[empty])[1]
    rows = np.concatenate([holders, empty])
    columns = np.concatenate([np.arange(fine.cell_count), nearest])
    weights = fine.volumes[columns] / np.bincount(rows, fine.volumes[columns])[rows]
    return sparse.csr_array((weights, (rows, columns)), (coarse.cell_count, fine.cell_count))

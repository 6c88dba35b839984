"""Points that several meshes have in common, through which their fields are matched by position.

A local field is smoothed white noise. If that noise lives on the points, and each node takes the
mean over those that lie in it, then any two cases' nodes are correlated as far as they overlap.
Yet each case keeps its own prior, with its length scales and its boundary conditions.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dafoam_bc.transfer.portrait import Portrait

_COMPARED = 30_000
"""Points at which two flows are compared. They give the likeness to three digits."""


@dataclass(frozen=True, eq=False)
class Atlas:
    """`points` (n, 3), and the `volumes` (n,) that they stand for."""

    points: np.ndarray
    volumes: np.ndarray

    @classmethod
    def of(cls, portraits: Callable[[], Iterable[Portrait]]) -> "Atlas":
        """One that has a point in every cell of these cases, which are read one at a time."""
        points = np.empty((0, 3))
        for each in portraits():
            is_empty = np.ones(len(each.volumes) + 1, bool)
            is_empty[_holders(each, points)] = False
            points = np.vstack([points, each.centres[is_empty[:-1]]])
        volumes = np.full(len(points), np.inf)
        for each in portraits():
            cells = _holders(each, points)
            held = np.flatnonzero(cells >= 0)
            shares = each.volumes[cells[held]] / np.bincount(cells[held])[cells[held]]
            volumes[held] = np.minimum(volumes[held], shares)
        return cls(points, np.where(np.isfinite(volumes), volumes, 0))

    def holders(self, portrait: Portrait) -> np.ndarray:
        """The case's cell that each point lies in, (n,), or -1."""
        return _holders(portrait, self.points)

    def stream(self, portrait: Portrait, holders: np.ndarray) -> np.ndarray:
        """The case's flow as a unit vector, or zeros. Two are as alike as their dot product."""
        cells = holders[self._compared]
        weights = np.sqrt(self.volumes[self._compared]) * (cells >= 0)
        stream = (weights[:, None] * portrait.stream[cells]).ravel()
        return np.asarray(stream / (np.linalg.norm(stream) or 1))

    @property
    def nowhere(self) -> np.ndarray:
        """The `stream` of a case whose place is not known."""
        return np.zeros(self.points[self._compared].size)

    @property
    def _compared(self) -> slice:
        return slice(None, None, len(self.points) // _COMPARED + 1)

    def means(self, portrait: Portrait, holders: np.ndarray, name: str) -> sparse.csr_array:
        """The matrix (nodes, n) from white noise on the points to that of an unknown's nodes.

        Its rows are orthonormal, but for those of nodes with no point, which are zero.
        """
        nodes = np.where(holders >= 0, portrait.nodes[name][holders], -1)
        held = np.flatnonzero((nodes >= 0) & (self.volumes > 0))
        nodes = nodes[held]
        weights = np.sqrt(self.volumes[held] / np.bincount(nodes, self.volumes[held])[nodes])
        shape = portrait.fields[name].nodes, len(self.points)
        return sparse.csr_array((weights, (nodes, held)), shape)


def _holders(portrait: Portrait, points: np.ndarray) -> np.ndarray:
    """The cell with the nearest centre stands for the one that holds a point."""
    distances, cells = KDTree(portrait.centres, balanced_tree=False).query(points)
    return np.where(distances <= portrait.reaches[cells], cells, -1).astype(np.int32)

"""Cells and the faces between them, on which div(H grad) is written with two-point fluxes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

_FADING_LENGTH = 0.25
"""In length scales: thin, so that what lies near a wall can still be corrected."""
_LONGEST_STEP = 0.5
"""In fading lengths, from a cell to the next. So a fade spans a few cells, however coarse."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Cells:
    """Each *link* is a face with a cell on either side. It may be one of a periodic pair.

    Attributes:
        centres: (cells, 3), in m.
        volumes: (cells,), in m3.
        ends: (2, links), the two cells.
        places: (2, links, 3), the face's centre as each of them sees it.
        normals: (2, links, 3), its unit normal, likewise.
        areas: (links,), in m2.
        lengths: (links,), the length scale along the normal n, sqrt(n' H n), in m.
    """

    centres: np.ndarray
    volumes: np.ndarray
    ends: np.ndarray
    places: np.ndarray
    normals: np.ndarray
    areas: np.ndarray
    lengths: np.ndarray

    def __len__(self) -> int:
        return len(self.volumes)

    def conductances(self, groups: np.ndarray) -> sparse.csr_array:
        """The flux of H grad f between groups of cells, for a unit difference in f.

        Args:
            groups: (cells,), the number of the group that each cell is in.

        Returns:
            A symmetric matrix (groups, groups) with no diagonal, in m3.
        """
        volumes = np.bincount(groups, self.volumes)
        moments = [np.bincount(groups, self.volumes * each) for each in self.centres.T]
        centres = np.column_stack(moments) / volumes[:, None]
        ends = groups[self.ends]
        # The centre of an L-shaped group may lie in the plane of one of its faces.
        gaps = np.maximum(self._gaps(centres[ends]), self._gaps(self.centres[self.ends]))
        between = ends[0] != ends[1]
        fluxes = (self.areas * self.lengths**2 / gaps)[between]
        one_way = sparse.csr_array((fluxes, tuple(ends[:, between])), (len(volumes),) * 2)
        return one_way + one_way.T

    def fading(self, starts: np.ndarray, depths: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """1 - exp(-d), (cells,), with d the fading lengths that lie between a cell and a surface.

        The way leads through the cells, so it crosses no wall, but does cross a periodic pair.

        Args:
            starts: (faces,), the cell at each of the surface's faces.
            depths: (faces,), how far its centre lies from the face, in m.
            lengths: (faces,), the length scale along the face's normal, in m.
        """
        surface = len(self)
        gaps = self._gaps(self.centres[self.ends])
        steps = np.minimum(gaps / (_FADING_LENGTH * self.lengths), _LONGEST_STEP)
        first_steps = np.minimum(depths / (_FADING_LENGTH * lengths), _LONGEST_STEP / 2)
        pairs = np.hstack([np.sort(self.ends, axis=0), [starts, np.full(len(starts), surface)]])
        steps = np.concatenate([steps, first_steps])
        # Of several faces between the same two, the nearest counts.
        order = np.argsort(steps, kind="stable")
        kept = order[np.unique((pairs[0] * (surface + 1) + pairs[1])[order], return_index=True)[1]]
        graph = sparse.csr_array((steps[kept], tuple(pairs[:, kept])), (surface + 1,) * 2)
        return np.asarray(-np.expm1(-dijkstra(graph, directed=False, indices=surface)[:-1]))

    def _gaps(self, centres: np.ndarray) -> np.ndarray:
        """The distances (links,) along each normal between two `centres` (2, links, 3)."""
        return np.abs(np.einsum("sli,sli->sl", self.places - centres, self.normals)).sum(axis=0)

"""A mesh of polyhedral cells, described by its faces, and the patches of its boundary.

The kinds of patch go by OpenFOAM's names. Outside `foam/`, only this file spells them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from dafoam_bc.mesh import geometry

COUPLED = ("cyclic", "cyclicAMI", "cyclicACMI", "cyclicSlip", "cyclicPeriodicAMI")
"""Kinds of patch that have fluid on their other side."""
EMPTY = "empty"
WEDGE = "wedge"
DROPPED = (EMPTY, WEDGE)
"""Kinds of patch that bound a direction along which nothing is solved."""


@dataclass(frozen=True)
class Pairing:
    """What a mesh states about a coupled patch. `periodicity` measures the rest."""

    partner: str
    transform: Literal["translation", "rotation", "coincident", "unknown"]
    axis: tuple[float, ...] = ()
    centre: tuple[float, ...] = ()
    """With `axis`, the line that a rotation is about."""


@dataclass(frozen=True)
class Patch:
    """The `size` boundary faces from face number `start` on."""

    name: str
    kind: str
    start: int
    size: int
    groups: tuple[str, ...] = ()
    pairing: Pairing | None = None
    """Set for each coupled patch that has faces."""

    @property
    def faces(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def is_wall(self) -> bool:
        return self.kind in ("wall", "mappedWall")

    @property
    def is_symmetry(self) -> bool:
        return self.kind in ("symmetry", "symmetryPlane")

    @property
    def is_conformal(self) -> bool:
        """Whether it is coupled, and its faces match its partner's one to one, and in order."""
        return self.kind == "cyclic"


@dataclass(frozen=True, eq=False)
class Mesh:
    """Points, faces and cells. Inner faces come first, then each patch's.

    Attributes:
        points: (points, 3).
        offsets, corners: face f joins the points `corners[offsets[f]:offsets[f + 1]]`.
        owner: (faces,), the cell that each face's normal points out of.
        neighbour: (inner faces,), the cell that it points into.
    """

    points: np.ndarray
    offsets: np.ndarray
    corners: np.ndarray
    owner: np.ndarray
    neighbour: np.ndarray
    patches: tuple[Patch, ...]

    @cached_property
    def cell_count(self) -> int:
        return int(max(self.owner.max(), self.neighbour.max(initial=0))) + 1

    @cached_property
    def cell_faces(self) -> sparse.csr_array:
        """Shape (cells, faces): +1 where a face's normal points out of a cell, -1 where in."""
        inner = len(self.neighbour)
        faces = len(self.owner)
        signs = np.repeat([1.0, -1.0], [faces, inner])
        cells = np.concatenate([self.owner, self.neighbour])
        return sparse.csr_array((signs, (cells, np.r_[:faces, :inner])))

    @cached_property
    def _faces(self) -> tuple[np.ndarray, np.ndarray]:
        return geometry.face_geometry(self.points, self.offsets, self.corners)

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        return geometry.cell_geometry(*self._faces, self.owner, self.neighbour, self.cell_count)

    @property
    def face_centres(self) -> np.ndarray:
        """Shape (faces, 3)."""
        return self._faces[0]

    @property
    def face_areas(self) -> np.ndarray:
        """Normals with the faces' areas as their lengths, (faces, 3)."""
        return self._faces[1]

    @property
    def centres(self) -> np.ndarray:
        """The cells' centroids, (cells, 3)."""
        return self._cells[0]

    @property
    def volumes(self) -> np.ndarray:
        """Shape (cells,)."""
        return self._cells[1]

    def normals(self, faces: slice | np.ndarray) -> np.ndarray:
        """Unit normals, (..., 3), pointing out of each face's owner."""
        areas = self.face_areas[faces]
        return areas / np.maximum(np.linalg.norm(areas, axis=-1, keepdims=True), geometry.TINY)

    def faces_of(self, patches: list[Patch]) -> np.ndarray:
        """The numbers of these patches' faces, in order."""
        ranges = [np.arange(patch.start, patch.start + patch.size) for patch in patches]
        return np.concatenate([np.empty(0, int), *ranges])

    def outlines(self, faces: np.ndarray) -> np.ndarray:
        """Corner positions, (faces, most corners, 3); shorter faces repeat their last corner."""
        sizes = self.offsets[faces + 1] - self.offsets[faces]
        steps = np.minimum(np.arange(sizes.max(initial=1)), sizes[:, None] - 1)
        return self.points[self.corners[self.offsets[faces, None] + steps]]

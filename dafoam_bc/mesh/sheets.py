"""Surfaces in the fluid that are as fine as the mesh: a plane, or the ground raised by a height."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.mesh.slicing import cut

_STEEPEST = 0.2
"""The cosine of about 78 degrees. A steeper face is a wall, and nothing stands on it."""
_LEAST_FACING = 0.1
"""Of the patches' area, that must face one way for that way to be up."""
_SLIVER = 1e-9
"""A polygon with less than this share of the usual area is only a touched corner or edge."""


@dataclass(frozen=True)
class Sheet:
    """Polygons, and how they are looked at.

    Attributes:
        outlines: (polygons, most corners, 3), in m. Shorter ones repeat their last corner.
        axes: (2, 3), the orthonormal directions that are drawn rightwards and upwards.
    """

    outlines: np.ndarray
    axes: np.ndarray

    def __len__(self) -> int:
        return len(self.outlines)

    def __getitem__(self, which: np.ndarray) -> "Sheet":
        return replace(self, outlines=self.outlines[which])

    @cached_property
    def _fans(self) -> np.ndarray:
        """The vector areas (polygons, triangles, 3) of the triangles round each first corner."""
        spokes = self.outlines[:, 1:] - self.outlines[:, :1]
        return np.cross(spokes[:, :-1], spokes[:, 1:]) / 2

    @cached_property
    def areas(self) -> np.ndarray:
        """Shape (polygons,), in m2."""
        return np.linalg.norm(self._fans.sum(axis=1), axis=1)

    @cached_property
    def normals(self) -> np.ndarray:
        """Unit normals, (polygons, 3)."""
        return self._fans.sum(axis=1) / self.areas[:, None]

    @cached_property
    def centres(self) -> np.ndarray:
        """The centroids, (polygons, 3)."""
        corners = self.outlines
        middles = (corners[:, :1] + corners[:, 1:-1] + corners[:, 2:]) / 3
        shares = np.einsum("pti,pi->pt", self._fans, self.normals) / self.areas[:, None]
        return np.einsum("pt,pti->pi", shares, middles)

    def holds(self, points: np.ndarray, within: float = np.inf) -> np.ndarray:
        """Which `points` (n, 3) are off it by under a quarter of a polygon, and `within` in m."""
        distance, nearest = KDTree(self.centres).query(points)
        offsets = points - self.centres[nearest]
        off = np.abs(np.sum(offsets * self.normals[nearest], axis=1))
        spokes = self.outlines[nearest] - self.centres[nearest, None]
        is_over = distance <= 2 * np.linalg.norm(spokes, axis=2).max(axis=1)
        return is_over & (off <= np.minimum(np.sqrt(self.areas[nearest]) / 4, within))


def plane_through(mesh: Mesh, point: np.ndarray, normal: np.ndarray) -> Sheet:
    """A polygon for each cell that the plane cuts. Both vectors are (3,)."""
    normal = normal / np.linalg.norm(normal)
    axes = _axes_across(normal)
    flat = cut(mesh, point, axes)[1]
    sheet = Sheet(flat @ axes + (point @ normal) * normal, axes)
    return sheet[sheet.areas > _SLIVER * np.median(sheet.areas)] if len(sheet) else sheet


def raised(mesh: Mesh, faces: np.ndarray, height: float, up: np.ndarray) -> Sheet:
    """Those of the boundary `faces` that can be stood on, moved by `height` in m along `up` (3,).

    Some may then be outside the fluid, as under an overhang.
    """
    up = up / np.linalg.norm(up)
    floor = faces[-mesh.normals(faces) @ up > _STEEPEST]
    return Sheet(mesh.outlines(floor) + height * up, _axes_across(up))


def way_up(mesh: Mesh, faces: np.ndarray) -> np.ndarray | None:
    """The axis (3,) that boundary `faces` mostly look along, into the fluid, if there is one."""
    areas = mesh.face_areas[faces]
    inwards = -areas.sum(axis=0)
    axis = np.abs(inwards).argmax()
    if abs(inwards[axis]) < _LEAST_FACING * np.linalg.norm(areas, axis=1).sum():
        return None
    return np.asarray(np.sign(inwards[axis]) * np.eye(3)[axis])


def _axes_across(normal: np.ndarray) -> np.ndarray:
    """Those (2, 3) of the plane with this unit normal that are nearest to two of x, y and z."""
    first, second = np.delete(np.eye(3), np.abs(normal).argmax(), axis=0)
    rightwards = first - (first @ normal) * normal
    rightwards /= np.linalg.norm(rightwards)
    upwards = np.cross(normal, rightwards)
    return np.array([rightwards, np.sign(upwards @ second) * upwards])

"""Polygons in space, seen from one direction: which of them each pixel shows, and how it is lit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

_SLACK = 1e-6
"""Of a box's size. A face that lies on the box is in it."""
_DIMMEST = 0.7
"""The brightness of a face that is turned away from the light. Colours must stay readable."""
_LIGHT = np.array([-0.3, 0.5, 0.81])
"""Towards it: rightwards, upwards and out of the page."""
_CREASE = 0.6
"""The cosine of about 50 degrees. Faces that meet more sharply have a line between them."""
_LEAP = 8
"""In pixels. A larger step in depth between neighbouring pixels is an outline."""
_OUTLINE = 0.45
"""The brightness of such lines."""


@dataclass(frozen=True)
class Camera:
    """A parallel projection.

    Attributes:
        axes: (3, 3), the unit vectors that point rightwards, upwards and out of the page.
        corner: (3,), along `axes`, of the lowest pixel on the left, in m.
        pixel: its size, in m.
        shape: the picture's rows and columns.
    """

    axes: np.ndarray
    corner: np.ndarray
    pixel: float
    shape: tuple[int, int]

    @classmethod
    def facing(cls, points: np.ndarray, eye: np.ndarray, up: np.ndarray, pixels: int) -> "Camera":
        """Look at points (n, 3) from the direction `eye` (3,), with `pixels` on the longer side."""
        out = eye / np.linalg.norm(eye)
        right = np.cross(up, out)
        right /= np.linalg.norm(right)
        axes = np.array([right, np.cross(out, right), out])
        seen = points @ axes.T
        extents = np.ptp(seen[:, :2], axis=0)
        pixel = float(extents.max() / pixels)
        columns, rows = np.ceil(extents / pixel).astype(int) + 2
        return cls(axes, seen.min(axis=0) - pixel / 2, pixel, (int(rows), int(columns)))

    def project(self, points: np.ndarray) -> np.ndarray:
        """The column, the row and the nearness, all in pixels, of points (..., 3)."""
        return np.asarray((points @ self.axes.T - self.corner) / self.pixel)

    def in_space(self, projected: np.ndarray) -> np.ndarray:
        """The inverse of `project`."""
        return np.asarray((projected * self.pixel + self.corner) @ self.axes)


@dataclass(frozen=True)
class Picture:
    """What a camera sees of some polygons.

    Attributes:
        polygons: (rows, columns), the number of the nearest at each pixel, or -1.
        nearness: (rows, columns), its own, in pixels, or minus infinity.
        normals: (polygons, 3), unit vectors along the camera's axes, turned towards it.
    """

    camera: Camera
    polygons: np.ndarray
    nearness: np.ndarray
    normals: np.ndarray

    @property
    def area(self) -> float:
        """That of the silhouette, in m2."""
        return float(np.count_nonzero(self.polygons >= 0) * self.camera.pixel**2)

    @cached_property
    def brightness(self) -> np.ndarray:
        """From 0 to 1, (rows, columns): by the light, and dark along creases and outlines."""
        normals = np.vstack([self.normals, np.zeros(3)])[self.polygons]
        lit = np.clip(normals @ _LIGHT, 0, 1)
        brightness = np.where(self.polygons >= 0, _DIMMEST + (1 - _DIMMEST) * lit, 1.0)
        nearness = np.nan_to_num(self.nearness, neginf=-1e6)
        for here, beside in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
            is_crease = np.sum(normals[here] * normals[beside], axis=2) < _CREASE
            is_leap = np.abs(nearness[here] - nearness[beside]) > _LEAP
            is_new = self.polygons[here] != self.polygons[beside]
            brightness[here][is_new & (is_crease | is_leap)] = _OUTLINE
        return brightness

    def image(self, colours: np.ndarray) -> np.ndarray:
        """Paint the polygons in their `colours` (polygons, 3), on white: (rows, columns, 3)."""
        palette = np.vstack([colours, np.ones(3)]).astype(np.float32)
        return np.asarray(255 * palette[self.polygons] * self.brightness[..., None], np.uint8)

    def hides(self, points: np.ndarray) -> np.ndarray:
        """Whether each of the points (n, 3) is behind a polygon."""
        column, row, nearness = self.camera.project(points).T
        rows, columns = self.camera.shape
        row = np.clip(np.round(row), 0, rows - 1).astype(int)
        column = np.clip(np.round(column), 0, columns - 1).astype(int)
        return np.asarray(self.nearness[row, column] > nearness + _LEAP)


def area_vectors(outlines: np.ndarray) -> np.ndarray:
    """The normals (polygons, 3), as long as their areas, of `outlines` (polygons, corners, 3)."""
    spokes = outlines - outlines[:, :1]
    return np.asarray(np.cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1) / 2)


def photograph(
    camera: Camera, outlines: np.ndarray, box: np.ndarray | None = None, one_sided: bool = False
) -> Picture:
    """Find the nearest polygon at each pixel, with a depth buffer.

    Args:
        outlines: (polygons, corners, 3), in m. A shorter one repeats its last corner.
        box: (2, 3), two corners. What lies outside it is cut away.
        one_sided: leave out those whose normal points at the camera. A wall's points out of the
            fluid, so only wetted sides are then seen, and a duct is opened up.
    """
    projected = camera.project(outlines)
    normals = area_vectors(projected)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    shown = np.flatnonzero(normals[:, 2] < 0 if one_sided else normals[:, 2] != 0)

    triangles, owners = _fans(projected[shown])
    numbers, spots = _pixels_covered(triangles, camera.shape)
    if box is not None:
        places = camera.in_space(spots)
        slack = _SLACK * np.ptp(box, axis=0).max()
        is_inside = ((places >= box[0] - slack) & (places <= box[1] + slack)).all(axis=1)
        numbers = numbers[is_inside]
        spots = spots[is_inside]

    pixels = (spots[:, 1] * camera.shape[1] + spots[:, 0]).astype(int)
    nearness = np.full(np.prod(camera.shape), -np.inf)
    np.maximum.at(nearness, pixels, spots[:, 2])
    is_nearest = spots[:, 2] == nearness[pixels]
    polygons = np.full(len(nearness), -1)
    polygons[pixels[is_nearest]] = shown[owners[numbers[is_nearest]]]
    towards_camera = normals * np.sign(normals[:, 2:])
    return Picture(
        camera, polygons.reshape(camera.shape), nearness.reshape(camera.shape), towards_camera
    )


def _fans(outlines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split polygons into the triangles (n, 3, 3) that cover any area, with each one's polygon."""
    spokes = outlines - outlines[:, :1]
    doubled = spokes[:, :-1, 0] * spokes[:, 1:, 1] - spokes[:, :-1, 1] * spokes[:, 1:, 0]
    owners, corners = np.nonzero(np.abs(doubled) > 1e-9)
    chosen = np.column_stack([0 * corners, corners, corners + 1])
    return outlines[owners[:, None], chosen], owners


def _pixels_covered(triangles: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Scan projected triangles (n, 3, 3) row by row.

    Returns:
        For each pixel of each triangle: the triangle's number (m,), and the column, the row and
        the nearness (m, 3).
    """
    heights = triangles[..., 1]
    numbers, rows = _whole_numbers(heights.min(axis=1), heights.max(axis=1), shape[0])
    starts = triangles[numbers, :, :2]
    edges = np.roll(starts, -1, axis=1) - starts
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = (rows[:, None] - starts[..., 1]) / edges[..., 1]
        crossings = starts[..., 0] + shares * edges[..., 0]
    crosses = (shares >= 0) & (shares <= 1)
    left = np.where(crosses, crossings, np.inf).min(axis=1)
    right = np.where(crosses, crossings, -np.inf).max(axis=1)
    spans, columns = _whole_numbers(left, right, shape[1])
    numbers = numbers[spans]
    rows = rows[spans]

    normals = area_vectors(triangles)
    slopes = -normals[:, :2] / normals[:, 2:]
    at_corner = triangles[:, 0, 2] - np.sum(slopes * triangles[:, 0, :2], axis=1)
    nearness = at_corner[numbers] + slopes[numbers, 0] * columns + slopes[numbers, 1] * rows
    return numbers, np.column_stack([columns, rows, nearness])


def _whole_numbers(low: np.ndarray, high: np.ndarray, end: int) -> tuple[np.ndarray, np.ndarray]:
    """Those from 0 to before `end` in each range, after the number of that range."""
    first = np.ceil(np.clip(low, 0, end)).astype(int)
    counts = np.maximum(np.floor(np.clip(high, -1, end - 1)).astype(int) - first + 1, 0)
    ranges = np.repeat(np.arange(len(first)), counts)
    return ranges, np.arange(len(ranges)) + (first - np.cumsum(counts) + counts)[ranges]

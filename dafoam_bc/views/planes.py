"""Choosing the planes to cut a 3-D mesh along: those that hold the most probes."""

from typing import NamedTuple

import numpy as np

from dafoam_bc.views.framing import ALONG_AN_AXIS, Framing

_MOST_HOLDING, _MOST_PLANES = 3, 4
"""Planes that are chosen for their probes, and planes in all. Each adds figures to the page."""
_THICKNESS = 0.005
"""Of a plane, as a share of the probes' extent. Real positions stray a little."""
_LEAST_PROBES, _LEAST_SHARE, _MANY_PROBES = 4, 0.17, 20
"""A plane must add so many probes, and either this share of all or many. Fewer may be a fluke."""
_LEAST_OBLIQUE = 8
"""Probes in a file, to show that it is a slanted plane. Any three lie in one."""


class Plane(NamedTuple):
    """A point in it, `origin` (3,), and the `axes` (2, 3) that are drawn rightwards and upwards."""

    origin: np.ndarray
    axes: np.ndarray


class _Layer(NamedTuple):
    """The points with `normal` . x = `level`. They have this `share` of all the weight."""

    normal: np.ndarray
    level: float
    share: float
    size: int

    @property
    def is_a_fluke(self) -> bool:
        if self.share > 0.5 and self.size > 1:  # it has most of the probes, however few
            return False
        return self.size < (_LEAST_PROBES if self.share >= _LEAST_SHARE else _MANY_PROBES)


def planes_through(
    probes: np.ndarray, files: np.ndarray, framing: Framing, middle: np.ndarray
) -> list[Plane]:
    """The planes with the most probes, then any that is missing of a side view and a plan.

    Args:
        probes: (n, 3), in m. There may be none.
        files: (n,), the number of each one's file. Each file counts alike, however long it is.
        middle: (3,). Of equally full planes, or of scattered probes, the nearest to it is taken.
    """
    if not len(probes):
        probes = middle[None]
        files = np.zeros(1, int)
    rows = np.unique(np.column_stack([probes, files]), axis=0)
    probes = rows[:, :3]
    files = rows[:, 3].astype(int)
    weights = 1 / (np.bincount(files)[files] * len(np.unique(files)))
    thickness = _THICKNESS * np.ptp(probes, axis=0).max()
    side = np.abs(np.cross(framing.stream, framing.up))
    up = np.abs(framing.up)
    normals = [side, up, np.abs(framing.stream), *_oblique_normals(probes, files, thickness)]

    def fullest(normal: np.ndarray, among: np.ndarray) -> _Layer:
        return _fullest_layer(normal, probes[among], weights[among], thickness, middle)

    layers: list[_Layer] = []
    is_left = np.ones(len(probes), bool)
    while is_left.any() and len(layers) < _MOST_HOLDING:
        best = max((fullest(normal, is_left) for normal in normals), key=lambda each: each.share)
        if best.is_a_fluke:
            break
        layers.append(best)
        is_left &= np.abs(probes @ best.normal - best.level) > thickness
    for normal in (side, up):
        if all(abs(each.normal @ normal) < ALONG_AN_AXIS for each in layers):
            layer = fullest(normal, np.ones(len(probes), bool))
            distances = np.abs((probes - middle) @ normal)
            layers.append(
                fullest(normal, distances == distances.min()) if layer.is_a_fluke else layer
            )
    return [_plane(layer, framing, middle) for layer in layers[:_MOST_PLANES]]


def _fullest_layer(
    normal: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
    thickness: float,
    middle: np.ndarray,
) -> _Layer:
    order = np.argsort(points @ normal)
    levels = points[order] @ normal
    ends = np.searchsorted(levels, levels + thickness, "right")
    sums = np.append(0, np.cumsum(weights[order]))
    shares = np.round(sums[ends] - sums[:-1], 9)  # so that ties are ties
    tied = np.flatnonzero(shares == shares.max())
    first = tied[np.abs(levels[tied] - middle @ normal).argmin()]
    held = levels[first : ends[first]]
    return _Layer(normal, float(held[len(held) // 2]), float(shares[first]), len(held))


def _oblique_normals(probes: np.ndarray, files: np.ndarray, thickness: float) -> list[np.ndarray]:
    """Those of the files whose probes fill a plane that is square to no axis."""
    normals = []
    for number in np.flatnonzero(np.bincount(files) >= _LEAST_OBLIQUE):
        own = probes[files == number]
        directions = np.linalg.svd(own - own.mean(axis=0), full_matrices=False)[2]
        _, width, depth = np.ptp(own @ directions.T, axis=0)
        if depth <= thickness < width / 2 and np.abs(directions[2]).max() < ALONG_AN_AXIS:
            normals.append(directions[2])
    return normals


def _plane(layer: _Layer, framing: Framing, middle: np.ndarray) -> Plane:
    """Lay the stream across the page or, in a plane that it passes through, put `up` at the top."""
    normal = layer.normal
    stream = np.abs(framing.stream)
    up = np.abs(framing.up)
    across = stream if abs(stream @ normal) < np.sqrt(0.5) else np.cross(stream, up)
    across = across - normal * (across @ normal)
    across /= np.linalg.norm(across)
    axes = np.array([across, np.cross(normal, across)])
    largest = axes[[0, 1], np.abs(axes).argmax(axis=1)]
    origin = middle - normal * (middle @ normal) + normal * layer.level
    return Plane(origin, axes * np.sign(largest)[:, None] + 0.0)

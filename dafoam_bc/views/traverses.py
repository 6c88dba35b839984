"""Finding traverses: straight rows of probes, along an axis or at any slant."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.profiles import in_order, level_numbers, profile_numbers
from dafoam_bc.views.framing import ALONG_AN_AXIS

_LEAST_PROBES = 3
"""In a row along an axis. A slanted one needs one more, as it has more freedom to be a fluke."""
_STRAY = 2e-3
"""How far a probe may lie off its traverse, as a share of the extent of all the probes."""
_WIDEST = 0.06
"""Of its length: the width of a row along an axis whose position jitters."""
_ALONG_THE_STREAM = 1 / 3
"""What a probe counts for in a row along the stream. A grid is read as profiles across the flow."""
_MOST_IN_A_FILE, _FROM_A_PLANE = 24, 6
"""More rows than the first are a plane of measurements, of which the second are drawn."""
_MOST_IN_SLANTED_ROWS = 2000
"""More probes than this, in no row along an axis, are a cloud."""


class Traverse(NamedTuple):
    """The line through `start` (3,) along the unit vector `direction` (3,), for `length` in m.

    Its furthest probe is `jitter` off it, in m.
    """

    start: np.ndarray
    direction: np.ndarray
    length: float
    jitter: float = 0.0

    def distances(self, points: np.ndarray) -> np.ndarray:
        """Of points (n, 3) from the whole line, in m."""
        return np.asarray(np.linalg.norm(np.cross(points - self.start, self.direction), axis=1))


def stray_allowed(probes: np.ndarray) -> float:
    """How far, in m, one of `probes` (n, 3) may lie off a line and still be on it."""
    return _STRAY * float(np.ptp(probes, axis=0).max()) if len(probes) else 0.0


def traverses(probes: np.ndarray, files: np.ndarray, stream: np.ndarray) -> list[Traverse]:
    """Find each file's traverses, then any that the other probes make together.

    Args:
        probes: (n, 3), in m, in the order of their rows. They may repeat.
        files: (n,), the number of each one's file.
        stream: (3,), the axis of the main flow.
    """
    stray = stray_allowed(probes)
    found: list[Traverse] = []
    is_loose = np.ones(len(probes), bool)

    def is_new(points: np.ndarray) -> bool:
        return all(each.distances(points).max() > stray + each.jitter for each in found)

    for number in [*np.unique(files), None]:
        chosen = is_loose if number is None else files == number
        if np.count_nonzero(chosen) < _LEAST_PROBES:
            continue
        rows = _rows(_distinct(probes[chosen]), stream, stray)
        if rows:
            is_loose = is_loose & ~chosen
        if len(rows) > _MOST_IN_A_FILE:
            rows = evenly(sorted(rows, key=lambda row: tuple(row.mean(axis=0))), _FROM_A_PLANE)
        found += [_through(row) for row in rows if is_new(row)]
    return found


def evenly(items: list, most: int) -> list:
    """At most so many of the items, evenly spread from the first to the last."""
    chosen = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[index] for index in chosen]


def _distinct(points: np.ndarray) -> np.ndarray:
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def _rows(points: np.ndarray, stream: np.ndarray, stray: float) -> list[np.ndarray]:
    """The points of each row. There are none if most points are scattered."""
    rows = _rows_along_axes(points, stream, stray)
    if sum(map(len, rows)) < len(points) and (swept := _swept_rows(points)):
        return swept
    loose = np.setdiff1d(np.arange(len(points)), np.concatenate([np.empty(0, int), *rows]))
    if len(loose) <= _MOST_IN_SLANTED_ROWS:
        rows += [loose[run] for run in _straight_runs(points[loose], stray)]
    if 2 * sum(map(len, rows)) < len(points):
        return []
    return [points[row] for row in rows]


def _swept_rows(points: np.ndarray) -> list[np.ndarray]:
    """The points of each row along an axis, if all are in rows whose position only jitters."""
    numbers = profile_numbers(Measurements.at(points, "Ux"))
    rows = [points[numbers == number] for number in range(numbers.max() + 1)]
    extents = np.sort([np.ptp(row, axis=0) for row in rows])
    return rows if (extents[:, 1] < _WIDEST * extents[:, 2]).all() and len(rows) > 1 else []


def _rows_along_axes(points: np.ndarray, stream: np.ndarray, stray: float) -> list[np.ndarray]:
    """Take the fullest rows first, counting only points that are in none yet."""
    levels = np.column_stack([level_numbers(column, stray) for column in points.T])
    labels = [in_order(np.delete(levels, axis, axis=1)) for axis in range(3)]
    straight = [
        _is_straight(np.delete(points, axis, axis=1), labels[axis], stray) for axis in range(3)
    ]
    weights = np.where(stream == 0, 1, _ALONG_THE_STREAM)
    is_left = np.ones(len(points), bool)

    def scores(axis: int) -> np.ndarray:
        # Points that crowd towards a wall count once in a row that runs along that wall.
        places = np.unique(np.column_stack([labels[axis], points[:, axis]])[is_left], axis=0)
        counts = np.bincount(places[:, 0].astype(int), minlength=len(straight[axis]))
        return np.where(straight[axis] & (counts >= _LEAST_PROBES), weights[axis] * counts, 0)

    rows: list[np.ndarray] = []
    while True:
        by_axis = [scores(axis) for axis in range(3)]
        tops = [each.max() for each in by_axis]
        axis = max((2, 1, 0), key=lambda each: tops[each])
        if not tops[axis]:
            return rows
        # Rows along one axis share no point, so all that beat the other axes' are taken at once.
        rival = np.delete(tops, axis).max()
        for label in np.flatnonzero((by_axis[axis] > 0) & (by_axis[axis] >= rival)):
            rows.append(np.flatnonzero(labels[axis] == label))
            is_left[rows[-1]] = False


def _is_straight(across: np.ndarray, labels: np.ndarray, stray: float) -> np.ndarray:
    """For each label, whether its points' coordinates `across` (n, 2) a row stay together."""
    order = np.argsort(labels)
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    highest = np.maximum.reduceat(across[order], starts)
    lowest = np.minimum.reduceat(across[order], starts)
    return np.asarray(np.linalg.norm(highest - lowest, axis=1) <= 2 * stray)


def _straight_runs(points: np.ndarray, stray: float) -> Iterator[slice]:
    """Stretches of points (n, 3) that follow one another along a straight line."""
    first = 0
    while first + _LEAST_PROBES < len(points):
        end = first + 2
        while end < len(points) and _is_a_line(points[first : end + 1], stray):
            end += 1
        if end - first > _LEAST_PROBES:
            yield slice(first, end)
            first = end
        else:
            first += 1


def _is_a_line(points: np.ndarray, stray: float) -> bool:
    return _through(points).jitter <= stray


def _through(points: np.ndarray) -> Traverse:
    """The line that fits points (n, 3). It is along an axis if that fits about as well."""
    middle = points.mean(axis=0)
    direction = np.linalg.svd(points - middle, full_matrices=False)[2][0]
    axis = np.abs(direction).argmax()
    slanted = Traverse(middle, direction * np.sign(direction[axis]), 0.0)
    square = Traverse(np.median(points, axis=0), np.eye(3)[axis], 0.0)
    is_square = square.distances(points).max() <= 3 * slanted.distances(points).max()
    line = square if is_square or abs(direction[axis]) > ALONG_AN_AXIS else slanted
    along = (points - line.start) @ line.direction
    return line._replace(
        start=line.start + along.min() * line.direction,
        length=float(np.ptp(along)),
        jitter=float(line.distances(points).max()),
    )

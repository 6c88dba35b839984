"""Finding the profiles among measurements: straight rows of points, along an axis, in one file."""

import numpy as np

from dafoam_bc.observations.measurements import Measurements

_MOST_PROFILES = 24
"""In one file. More rows of points than that are a plane's."""
_LEAST_POINTS = 3
"""In a typical profile. With fewer, the points are scattered."""
_ON_THE_LINE = 1e-4
"""How far a point may stray from its profile, as a share of the file's extent."""


def file_numbers(measured: Measurements) -> np.ndarray:
    """Number the values (values,) by their file, in the order of the files."""
    return in_order(measured.files.astype(str))


def profile_numbers(measured: Measurements) -> np.ndarray:
    """Number the values (values,) by their zone or profile. A file with neither counts as one."""
    files, within = file_numbers(measured), np.zeros(len(measured), int)
    for own in (files == number for number in range(files.max() + 1)):
        zones = in_order(measured.zones[own].astype(str))
        within[own] = zones if zones.any() else _lines(measured.points[own])
    return in_order(np.column_stack([files, within]))


def in_order(keys: np.ndarray) -> np.ndarray:
    """Number the distinct rows of `keys` from 0, in the order that they first appear."""
    _, first, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[numbers.ravel()]


def _lines(points: np.ndarray) -> np.ndarray:
    """Number points (n, 3) by their line, along the axis that needs the fewest."""
    gap, levels = _ON_THE_LINE * np.ptp(points, axis=0).max(), np.empty(points.shape, int)
    for axis, x in enumerate(points.T):
        order = np.argsort(x)
        levels[order, axis] = np.cumsum(np.diff(x[order], prepend=x.min()) > gap)
    lines = min((in_order(np.delete(levels, axis, 1)) for axis in (1, 2, 0)), key=np.max)
    count, distinct = lines.max() + 1, in_order(levels).max() + 1
    return lines * (count <= min(_MOST_PROFILES, distinct / _LEAST_POINTS))

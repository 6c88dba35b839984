"""Finding the profiles among measurements: straight rows of points, along an axis, in one file."""

import numpy as np

from dafoam_bc.observations.measurements import Measurements

_MOST_PROFILES = 24
"""In one file. More rows of points than that are a plane's."""
_LEAST_POINTS = 3
"""In a typical profile. With fewer, the points are scattered."""
_ON_THE_LINE = 1e-4
"""How far a point may stray from its profile, as a share of the file's extent."""
_JITTERS = (0.03, 0.01, 0.003, 0.001)
"""Likewise as shares of the profiles' length, for a traverse whose position jitters."""
_SLIGHT = 0.003
"""Above this jitter, a profile must also have been swept once, from one end to the other."""


def file_numbers(measured: Measurements) -> np.ndarray:
    """Number the values (values,) by their file, in the order of the files."""
    return in_order(measured.files.astype(str))


def profile_numbers(measured: Measurements) -> np.ndarray:
    """Number the values (values,) by their zone or profile. A file with neither counts as one."""
    files = file_numbers(measured)
    within = np.zeros(len(measured), int)
    for number in range(files.max(initial=-1) + 1):
        own = files == number
        zones = in_order(measured.zones[own].astype(str))
        within[own] = zones if zones.any() else _lines(measured.points[own])
    return in_order(np.column_stack([files, within]))


def in_order(keys: np.ndarray) -> np.ndarray:
    """Number the distinct rows of `keys` from 0, in the order that they first appear."""
    columns = keys[None] if keys.ndim == 1 else keys.T
    order = np.lexsort(columns)  # several times faster than np.unique along an axis
    is_new = np.ones(len(keys), bool)
    is_new[1:] = (columns[:, order[1:]] != columns[:, order[:-1]]).any(axis=0)
    ranks = np.argsort(np.argsort(order[is_new]))
    numbers = np.empty(len(keys), int)
    numbers[order] = ranks[np.cumsum(is_new) - 1]
    return numbers


def _lines(points: np.ndarray) -> np.ndarray:
    """Number points (n, 3) by their line, along the axis that needs the fewest."""
    gap = _ON_THE_LINE * np.ptp(points, axis=0).max()
    levels = np.column_stack([level_numbers(coordinate, gap) for coordinate in points.T])
    _, distinct, which = np.unique(in_order(levels), return_index=True, return_inverse=True)
    choices = [in_order(np.delete(levels[distinct], axis, 1)) for axis in (1, 2, 0)]
    for axis in (1, 2, 0):
        choices += _jittering(points[distinct], levels[distinct, axis], axis)
    lines = min(choices, key=np.max)
    are_profiles = lines.max() + 1 <= min(_MOST_PROFILES, len(distinct) / _LEAST_POINTS)
    return lines[which] if are_profiles else np.zeros(len(points), int)


def level_numbers(coordinate: np.ndarray, gap: float) -> np.ndarray:
    """Number its values from the lowest, with a new number after each step larger than `gap`."""
    order = np.argsort(coordinate)
    levels = np.empty(len(order), int)
    levels[order] = np.cumsum(np.diff(coordinate[order], prepend=coordinate.min()) > gap)
    return levels


def _jittering(points: np.ndarray, along: np.ndarray, axis: int) -> list[np.ndarray]:
    """Number distinct points (n, 3) by the widest lines along `axis`, if any are sound.

    Args:
        along: (n,), the points' levels on that axis. No line may have two points at one.
    """
    across = np.delete(points, axis, 1)
    for share in _JITTERS:
        gap = share * np.ptp(points[:, axis])
        lines = in_order(np.column_stack([level_numbers(each, gap) for each in across.T]))
        if lines.max() >= _MOST_PROFILES:
            break
        members = [lines == line for line in range(lines.max() + 1)]
        is_narrow = all(np.ptp(across[own], axis=0).max() <= 2 * gap for own in members)
        is_single = all(len(np.unique(along[own])) == own.sum() for own in members)
        is_swept = all(len(np.unique(np.sign(np.diff(along[own])))) < 2 for own in members)
        if is_narrow and is_single and (is_swept or share <= _SLIGHT):
            return [lines]
    return []

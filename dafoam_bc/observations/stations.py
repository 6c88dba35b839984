"""The stations of a traverse whose position jitters from one reading to the next."""

import numpy as np
from scipy.spatial import KDTree

from dafoam_bc.observations.profiles import in_order, level_numbers

_OF_SPAN = 0.01
_OF_MESH = 0.001
"""Jitter is at most the larger of these: a share of the points' extent, and of the mesh's."""
_GAPS = (1, 0.3, 0.1, 0.03, 0.01)
"""Shares of that, tried in turn as the least gap between stations. The last to suit holds."""
_APART = 4
"""Stations lie so many times further from each other than any is wide."""
_READINGS = 3
"""At a typical station, at least."""
_TINY = 2e-5
"""Of the mesh's extent. No profile is so short, so a station of that width may even creep."""
_REVERSALS = 0.4
"""Noise turns back after two moves in three, and a drift after one in two. A sweep seldom does."""


def at_stations(points: np.ndarray, visits: np.ndarray, mesh_size: float) -> np.ndarray:
    """Move each of the `points` to the middle of its station, if they jitter about any.

    Args:
        points: (n, 3) in m. A coordinate that is still unknown is NaN.
        visits: which of them each reading of one kind was at, in the order of time.
        mesh_size: the mesh's largest extent, in m.
    """
    known = np.nan_to_num(points)
    counts = np.unique(in_order(known)[visits], return_counts=True)[1]
    if not len(counts) or counts.min() == counts.max() >= _READINGS:  # it came back exactly
        return points
    widest = max(_OF_SPAN * np.ptp(known, axis=0).max(), _OF_MESH * mesh_size)
    settled = points
    for gap in widest * np.array(_GAPS):
        stations = in_order(np.column_stack([level_numbers(each, gap) for each in known.T]))
        sizes = np.unique(stations[visits], return_counts=True)[1]
        if len(sizes) == len(counts) or np.median(sizes) < _READINGS:
            break
        # From each one's first point, so that a coordinate which does not jitter stays exact.
        firsts = known[np.unique(stations, return_index=True)[1]]
        sums = np.column_stack([np.bincount(stations, x) for x in (known - firsts[stations]).T])
        centres = firsts + sums / np.bincount(stations)[:, None]
        offsets = known - centres[stations]
        width = 2 * np.abs(offsets).max()
        spacing = KDTree(centres).query(centres, k=[2])[0].min()
        is_tight = width <= min(2 * widest, spacing / _APART)
        is_tiny = width < _TINY * mesh_size
        if is_tight and (is_tiny or _is_erratic(offsets[visits], stations[visits])):
            settled = np.where(np.isnan(points), np.nan, centres[stations])
    return settled


def _is_erratic(offsets: np.ndarray, stations: np.ndarray) -> bool:
    """Whether successive readings at a station move to and fro, unlike those of a short profile."""
    order = np.argsort(stations, kind="stable")
    moves = np.diff(offsets[order], axis=0)[np.diff(stations[order]) == 0]
    moves = moves[moves.any(axis=1)]
    is_reversal = np.sum(moves[1:] * moves[:-1], axis=1) < 0
    return len(is_reversal) > 0 and is_reversal.mean() > _REVERSALS

"""Whether two sets of values along one line, at different points, can be of one flow.

Each value of one set that lies between two neighbours of the other should lie between their values
too, but for noise and for a peak. If most lie to one side, and the other set's to the other, the
two are different curves.
"""

import numpy as np
from scipy.spatial import KDTree

from dafoam_bc.observations.measurements import Measurements

_NEIGHBOURS = 4
_OFF_THE_LINE = 0.05
"""Of the distance between the two neighbours. It allows for a wall's curvature."""
_AT_AN_END = 0.02
"""Likewise. A point that near to one of them is beside it, and not between the two."""
_LEAST = 2
_MOST = 2000
"""Values of each set that are compared."""


def are_two_curves(first: Measurements, second: Measurements, allowance: float) -> bool:
    """Judge two sets of one kind. A value may stray by the `allowance`, in its own unit."""
    if min(len(first), len(second)) <= _LEAST or _lie_apart(first.points, second.points):
        return False
    sides = [_side(first, second, allowance), _side(second, first, allowance)]
    return sides[0] * sides[1] < 0


def _lie_apart(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether some coordinate parts them, as it does two stations or two sides of a plate."""
    is_before = first.max(axis=0) < second.min(axis=0)
    is_after = first.min(axis=0) > second.max(axis=0)
    return bool((is_before | is_after).any())


def _side(curve: Measurements, others: Measurements, allowance: float) -> int:
    """1 if most of the `others` between the curve's points lie above it, -1 if below, or else 0."""
    others = others[np.arange(0, len(others), 1 + len(others) // _MOST)]
    near = KDTree(curve.points).query(others.points, min(_NEIGHBOURS, len(curve)))[1]
    start = curve.points[near[:, :1]]
    chords = curve.points[near[:, 1:]] - start
    offsets = others.points[:, None] - start
    squares = np.maximum(np.sum(chords**2, axis=2), np.finfo(float).tiny)
    along = np.sum(offsets * chords, axis=2) / squares
    across = np.sum((offsets - along[..., None] * chords) ** 2, axis=2)
    is_between = (np.abs(along - 0.5) < 0.5 - _AT_AN_END) & (across < _OFF_THE_LINE**2 * squares)

    compared = np.flatnonzero(is_between.any(axis=1))
    partners = near[compared, 1 + is_between[compared].argmax(axis=1)]
    ends = curve.values[np.column_stack([near[compared, 0], partners])]
    values = others.values[compared]
    above = np.count_nonzero(values > ends.max(axis=1) + allowance)
    below = np.count_nonzero(values < ends.min(axis=1) - allowance)
    if max(above, below) < _LEAST or 2 * max(above, below) <= len(compared):
        return 0
    return 1 if above > below else -1

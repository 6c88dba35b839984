"""Noise that is correlated over a distance, with no matrix of values by values.

The correlation of two values a distance d apart is 0.99 exp(-d / length). Vecchia's approximation
predicts each from its nearest neighbours among those before it, in a random order. What is left of
each is independent of the rest, and the matrix that leaves it is sparse.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

_OWN_SHARE = 0.01
"""Of the variance, that each value has to itself. Else two at one point would have to agree."""
_NEIGHBOURS = 20
"""Near values screen far ones off."""
_CANDIDATES = 80
"""For those neighbours. At least half of them come earlier."""
_AT_ONCE = 5000
"""Values whose neighbours' correlations take 16 MB."""


def correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The correlation (...,) of two different values.

    Args:
        first, second: (..., d), their points, in correlation lengths.
    """
    return (1 - _OWN_SHARE) * np.exp(-np.linalg.norm(first - second, axis=-1))


def decorrelator(points: np.ndarray) -> sparse.csr_array:
    """The matrix S (n, n) with S C S' = I nearly, for the values' correlation C.

    Args:
        points: (n, d), in correlation lengths.
    """
    count = len(points)
    order = np.random.default_rng(0).permutation(count)
    points = points[order]
    earlier = _earlier_neighbours(points)
    entries = np.empty((count, _NEIGHBOURS + 1))
    unit = np.eye(_NEIGHBOURS, dtype=bool)
    for start in range(0, count, _AT_ONCE):
        rows = slice(start, start + _AT_ONCE)
        near = points[earlier[rows]]
        real = earlier[rows] >= 0
        both_real = real[:, :, None] & real[:, None]
        among = np.where(both_real, correlation(near[:, :, None], near[:, None]), 0)
        towards = np.where(real, correlation(near, points[rows, None]), 0)
        weights = np.linalg.solve(np.where(unit, 1.0, among), towards[..., None])[..., 0]
        left = np.sqrt(1 - np.sum(weights * towards, axis=1, keepdims=True))
        entries[rows] = np.hstack([np.ones_like(left), -weights]) / left
    place = np.repeat(order, _NEIGHBOURS + 1), np.column_stack([order, order[earlier]]).ravel()
    matrix = sparse.csr_array((entries.ravel(), place), (count, count))
    matrix.eliminate_zeros()
    return matrix


def _earlier_neighbours(points: np.ndarray) -> np.ndarray:
    """For each point the nearest ones that come before it, (n, neighbours); -1 for none."""
    found = np.full((len(points), _NEIGHBOURS), -1)
    start = 0
    while start < len(points):
        end = min(max(2 * start, _CANDIDATES), len(points))
        near = KDTree(points[:end]).query(points[start:end], list(range(1, _CANDIDATES + 1)))[1]
        is_earlier = near < np.arange(start, end)[:, None]
        first = np.argsort(~is_earlier, axis=1, kind="stable")[:, :_NEIGHBOURS]
        found[start:end] = np.take_along_axis(np.where(is_earlier, near, -1), first, axis=1)
        start = end
    return found

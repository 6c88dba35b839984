"""Telling which way round a column is that may mark either the good rows or the bad."""

import numpy as np
from scipy.spatial import KDTree

_FEW = 0.2
"""An instrument that marks no more than this share of its rows is taken to mark the bad ones."""
_ROUGHER = 3
"""How many times rougher one side's values must be, to count as the bad ones."""
_FAINT = 0.3
"""Of the other side's values. Smaller ones may be the noise where there is no flow."""
_LEAST_ROWS = 4
_MOST_ROWS = 20_000
"""To judge a side's roughness by."""


def bad_side(
    marked: np.ndarray, clear: np.ndarray, values: np.ndarray, points: np.ndarray, is_strict: bool
) -> np.ndarray | None:
    """Give `marked` or `clear`, whichever has the bad rows; or None if it could be either.

    Args:
        marked, clear: (rows,) booleans, for where the flag is not zero and where it is.
        values: (rows, quantities), as the file has them.
        points: (rows, coordinates).
        is_strict: whether the smaller side needs evidence against it too.
    """
    values = np.nan_to_num(values, posinf=0, neginf=0)
    is_blank = ~values.any(axis=1)
    if is_blank[marked].all() != is_blank[clear].all():
        return marked if is_blank[marked].all() else clear
    is_blanker = is_blank[marked].mean() > is_blank[clear].mean()
    if marked.sum() > clear.sum() and not is_blanker:
        return None
    if not is_strict or is_blanker:
        return marked

    rough_if_marked = _roughness(values[marked], points[marked])
    rough_if_clear = _roughness(values[clear], points[clear])
    if marked.sum() <= max(1, _FEW * len(marked)):
        return None if rough_if_clear > _ROUGHER * rough_if_marked > 0 else marked
    is_faint = np.abs(values[clear]).mean() < _FAINT * np.median(np.abs(values[marked]).mean(1))
    return marked if rough_if_marked > _ROUGHER * rough_if_clear and not is_faint else None


def _roughness(values: np.ndarray, points: np.ndarray) -> float:
    """The median difference between a row and its nearest neighbour. NaN if there are too few."""
    if len(values) < _LEAST_ROWS:
        return np.nan
    values = values[:_MOST_ROWS]
    points = np.nan_to_num(points[:_MOST_ROWS], posinf=0, neginf=0)
    neighbours = KDTree(points).query(points, k=[2])[1][:, 0] % len(points)
    return float(np.median(np.abs(values - values[neighbours]).max(axis=1)))

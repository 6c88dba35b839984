"""Finding the values that are of one thing at one point."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.profiles import in_order

_DIGITS = 6
"""Numbers that agree to so many are one number, saved in two precisions or two units."""


def rounded(numbers: np.ndarray) -> np.ndarray:
    """To `_DIGITS` significant digits."""
    sizes = np.where(np.abs(numbers) > 1e-100, np.abs(numbers), 1)
    factors = 10 ** (_DIGITS - 1 - np.floor(np.log10(sizes * (1 + 10**-_DIGITS))))
    return np.round(numbers * factors) / factors + 0.0


def point_numbers(measured: Measurements) -> np.ndarray:
    """Number the values (values,) by their point, to a millionth of the points' extent."""
    offsets = measured.points - measured.points.min(axis=0)
    step = 10.0 ** (np.floor(np.log10(offsets.max() or 1)) - _DIGITS)
    return in_order(np.round(offsets / step))


def spot_numbers(measured: Measurements, points: np.ndarray) -> np.ndarray:
    """Number them by their `points` (values,) and their kind. On a wall, p is p_wall."""
    kinds = np.unique(
        np.where(measured.kinds == "p_wall", "p", measured.kinds), return_inverse=True
    )
    return np.unique(points * len(kinds[0]) + kinds[1], return_inverse=True)[1]


def in_two_files(spots: np.ndarray, origins: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each pair of files that share spots: the indices of their values there, in step.

    Args:
        spots, origins: (values,), the numbers of each value's spot and of its file.
    """
    repeated = np.flatnonzero(np.bincount(spots)[spots] > 1)
    by_file = [repeated[origins[repeated] == file] for file in np.unique(origins[repeated])]
    for earlier, later in combinations(by_file, 2):
        _, first, second = np.intersect1d(spots[earlier], spots[later], return_indices=True)
        if len(first):
            yield earlier[first], later[second]

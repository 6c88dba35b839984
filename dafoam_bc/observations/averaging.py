"""Means of many values: over snapshots at one point, or over the points in one cell."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from dafoam_bc.inversion.correlation import correlation
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.profiles import in_order

LEAST_SNAPSHOTS = 3
"""Fewer give no idea of their scatter."""
_MOST_CORRELATED = 0.99
_PARTNERS = 16
_VALUES_AT_ONCE = 50_000
"""Their rows of the operator take about 100 MB to make."""
_POOLED = 4
"""A point's variance leans on that of its kind, as if on so many more snapshots. Else, with few
of them, some points would seem exact by chance."""


def over_snapshots(parts: Iterable[Measurements]) -> tuple[Measurements, np.ndarray]:
    """Each point's mean, and how many values each mean has.

    Its sigma is the standard error together with the snapshots' own sigma, if they state one. That
    is not taken to average out, as their scatter cannot show an error that is the same in all.

    The values must be in the order of time. If successive ones have a correlation r, then n of them
    are worth n (1 - r) / (1 + r).
    """
    places: Measurements | None = None
    indices, values, stated = [], [], np.zeros((2, 0))
    for part in parts:  # of each, only the values are kept
        both = part if places is None else Measurements.joined([places, part])
        numbers = in_order(_keys(both))
        places = both[np.unique(numbers, return_index=True)[1]]
        indices.append(numbers[len(both) - len(part) :].astype(np.int32))
        values.append(part.values)
        has = np.isfinite(part.sigma)
        stated = np.pad(stated, ((0, 0), (0, len(places) - stated.shape[1])))
        stated += [np.bincount(indices[-1][has], part.sigma[has] ** n, len(places)) for n in (0, 2)]
    assert places is not None
    order = np.argsort(index := np.concatenate(indices), kind="stable")
    index, series = index[order], np.concatenate(values)[order]
    counts = np.bincount(index)
    mean = np.bincount(index, series) / counts
    squares = np.bincount(index, (series - mean[index]) ** 2)
    jumps = np.bincount(index[1:], np.diff(series) ** 2 * (np.diff(index) == 0), len(counts))
    sigma = np.full(len(counts), np.nan)
    for own in (places.kinds == kind for kind in set(places.kinds)):
        if (total := squares[own].sum()) > 0:
            # Successive differences have the mean square 2 variance (1 - r).
            r = np.clip(1 - jumps[own].sum() / (2 * total), 0, _MOST_CORRELATED)
            n, typical = counts[own], total / np.sum(counts[own] - 1)
            variance = (squares[own] + _POOLED * typical) / (n - 1 + _POOLED)
            sigma[own] = np.sqrt(variance / np.maximum(n * (1 - r) / (1 + r), 1))
    has = stated[0] > 0
    sigma[has] = np.sqrt(np.nan_to_num(sigma[has]) ** 2 + stated[1, has] / stated[0, has])
    return replace(places, values=mean, sigma=sigma, zones=np.full(len(mean), "", object)), counts


def _keys(measured: Measurements) -> np.ndarray:
    points = np.nan_to_num(measured.points, nan=np.inf)  # a wall's coordinate may still be unknown
    return np.column_stack([points, in_order(measured.kinds)])


def over_cells(measured: Measurements, cells: np.ndarray, length: float | None) -> Measurements:
    """Replace the values of a kind in a cell by their weighted mean, at their mean position.

    A value whose cell is -1 stays as it is. Noise that is correlated over `length` shrinks less.
    """
    index = _groups(measured, cells)
    weights, counts = measured.sigma**-2, np.bincount(index)
    total = np.bincount(index, weights)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(index, weights * values) / total

    points = np.column_stack([mean(x) for x in measured.points.T])
    r = _mean_correlation(measured.points / length, index) if length else 0.0
    first = measured[np.unique(index, return_index=True)[1]]
    sigma = np.sqrt((1 + (counts - 1) * r) / total)
    return replace(first, points=points, values=mean(measured.values), sigma=sigma)


def operator_over_cells(
    build: Callable[[Measurements], Operator], measured: Measurements, cells: np.ndarray
) -> Operator:
    """The operator of those means. It reads the flow at every point, and takes the same means."""
    index = _groups(measured, cells)
    weights = measured.sigma**-2
    weights /= np.bincount(index, weights)[index]
    blocks = (np.cumsum(np.bincount(index)) // _VALUES_AT_ONCE)[index]
    return Operator.joined(
        [
            build(measured[own]).averaged(index[own] - index[own].min(), weights[own])
            for own in (blocks == block for block in np.unique(blocks))
        ]
    )


def _groups(measured: Measurements, cells: np.ndarray) -> np.ndarray:
    alone = np.where(cells < 0, -1 - np.arange(len(cells)), cells)
    return in_order(np.column_stack([alone, in_order(measured.kinds)]))


def _mean_correlation(points: np.ndarray, index: np.ndarray) -> np.ndarray:
    """That between two different points of each group, from up to `_PARTNERS` for each point."""
    order, counts = np.argsort(index, kind="stable"), np.bincount(index)
    points, index = points[order], index[order]
    first, n = (np.cumsum(counts) - counts)[index], counts[index]
    total = np.zeros(len(index))
    for share in (np.arange(_PARTNERS) + 0.5) / _PARTNERS:
        steps = 1 + (share * (n - 1)).astype(int)
        total += correlation(points, points[first + (np.arange(len(n)) - first + steps) % n])
    return np.bincount(index, total) / (_PARTNERS * counts)

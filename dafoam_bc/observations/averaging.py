"""Means of many values: over snapshots at one point, or over the points in one cell."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from dafoam_bc.inversion.correlation import correlation
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.profiles import in_order
from dafoam_bc.observations.stations import at_stations

LEAST_SNAPSHOTS = 3
"""Fewer give no idea of their scatter."""
_MOST_CORRELATED = 0.99
_PARTNERS = 16
_VALUES_AT_ONCE = 50_000
"""Their rows of the operator take about 100 MB to make."""
_POOLED = 4
"""A point's variance leans on that of its kind, as if on so many more snapshots. Else, with few
of them, some points would seem exact by chance."""


def over_snapshots(
    parts: Iterable[Measurements], mesh_size: float = 0.0
) -> tuple[Measurements, np.ndarray]:
    """Each point's mean, and how many values each mean has.

    Its sigma is the standard error together with the snapshots' own sigma, if they state one. That
    is not taken to average out, as their scatter cannot show an error that is the same in all.

    The values must be in the order of time. If successive ones have a correlation r, then n of them
    are worth n (1 - r) / (1 + r).

    Positions that only jitter are one point. `mesh_size` is as for `at_stations`.
    """
    places, index, series, stated_variance = _series(parts, mesh_size)
    counts = np.bincount(index)
    mean = np.bincount(index, series) / counts
    squares = np.bincount(index, (series - mean[index]) ** 2)
    is_same_point = np.diff(index) == 0
    steps = np.bincount(index[1:], np.where(is_same_point, np.diff(series) ** 2, 0), len(counts))
    sigma = np.full(len(counts), np.nan)
    for kind in set(places.kinds):
        own = places.kinds == kind
        sigma[own] = _standard_errors(counts[own], squares[own], steps[own])
    is_stated = np.isfinite(stated_variance)
    sigma[is_stated] = np.sqrt(np.nan_to_num(sigma[is_stated]) ** 2 + stated_variance[is_stated])
    return replace(places, values=mean, sigma=sigma, zones=np.full(len(mean), "", object)), counts


def _series(
    parts: Iterable[Measurements], mesh_size: float
) -> tuple[Measurements, np.ndarray, np.ndarray, np.ndarray]:
    """Gather the snapshots, of each of which only the values are kept.

    Returns:
        places: each distinct point and kind.
        index, series: (all values,), each one's number among the places, and the values
            themselves; by place, and then in the order of time.
        stated_variance: (places,), the mean square of the sigmas that are stated, or NaN.
    """
    places: Measurements | None = None
    indices = []
    values = []
    sums = np.zeros((2, 0))  # of the stated sigmas: their count, and their squares
    for part in parts:
        both = part if places is None else Measurements.joined([places, part])
        numbers = in_order(_keys(both))
        places = both[np.unique(numbers, return_index=True)[1]]
        own = numbers[len(both) - len(part) :].astype(np.int32)
        indices.append(own)
        values.append(part.values)
        is_stated = np.isfinite(part.sigma)
        sums = np.pad(sums, ((0, 0), (0, len(places) - sums.shape[1])))
        sums[0] += np.bincount(own[is_stated], minlength=len(places))
        sums[1] += np.bincount(own[is_stated], part.sigma[is_stated] ** 2, len(places))
    assert places is not None
    index = np.concatenate(indices)
    if len(index):
        visits = index[(places.kinds == places.kinds[0])[index]]
        places = replace(places, points=at_stations(places.points, visits, mesh_size))
        numbers = in_order(_keys(places))
        places = places[np.unique(numbers, return_index=True)[1]]
        index = numbers.astype(np.int32)[index]
        sums = np.array([np.bincount(numbers, each) for each in sums])
    order = np.argsort(index, kind="stable")
    stated_variance = sums[1] / np.where(sums[0] > 0, sums[0], np.nan)
    return places, index[order], np.concatenate(values)[order], stated_variance


def _standard_errors(counts: np.ndarray, squares: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Those of the means at the points of one kind, or NaN if nothing scatters.

    Args:
        counts: (points,), of the snapshots.
        squares: (points,), the sum of their squared differences from their mean.
        steps: (points,), that of the squared differences between successive ones.
    """
    total = squares.sum()
    if not total > 0:
        return np.full(len(counts), np.nan)
    # Successive differences have the mean square 2 variance (1 - r).
    r = np.clip(1 - steps.sum() / (2 * total), 0, _MOST_CORRELATED)
    pooled_variance = total / np.sum(counts - 1)
    variance = (squares + _POOLED * pooled_variance) / (counts - 1 + _POOLED)
    independent = np.maximum(counts * (1 - r) / (1 + r), 1)
    return np.sqrt(variance / independent)


def _keys(measured: Measurements) -> np.ndarray:
    points = np.nan_to_num(measured.points, nan=np.inf)  # a wall's coordinate may still be unknown
    return np.column_stack([points, in_order(measured.kinds)])


def over_cells(measured: Measurements, cells: np.ndarray, length: float | None) -> Measurements:
    """Replace the values of a kind in a cell by their weighted mean, at their mean position.

    Args:
        cells: (values,), the cell of each. A value whose cell is -1 stays as it is.
        length: in m, over which the noise is correlated. Such noise shrinks less.
    """
    index = _groups(measured, cells)
    weights = measured.sigma**-2
    counts = np.bincount(index)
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
    """The operator of those means. It reads the flow at every point, and takes the same means.

    Args:
        build: gives the operator of any of the `measured` values.
        cells: as for `over_cells`.
    """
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
    order = np.argsort(index, kind="stable")
    counts = np.bincount(index)
    points = points[order]
    index = index[order]
    first = (np.cumsum(counts) - counts)[index]
    n = counts[index]
    total = np.zeros(len(index))
    for share in (np.arange(_PARTNERS) + 0.5) / _PARTNERS:
        steps = 1 + (share * (n - 1)).astype(int)
        total += correlation(points, points[first + (np.arange(len(n)) - first + steps) % n])
    return np.bincount(index, total) / (_PARTNERS * counts)

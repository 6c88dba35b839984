"""Karhunen-Loeve modes of a conditioned kernel, without a points-by-points matrix.

Pivoted Cholesky on a sample picks landmarks whose kernel functions span the modes. One pass over
all points gathers their weighted Gram matrix, and its eigenvectors are the modes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, eigh

from dafoam_bc.prior.limits import (
    MAX_PIVOTS,
    PriorTooLarge,
    estimate_modes,
    ranked_sample,
    stretch_to_fit,
)
from dafoam_bc.prior.pivots import Pivots, cross, pivoted_cholesky
from dafoam_bc.prior.sites import Sites

_FIRST_SAMPLE, _LARGEST_SAMPLE = 2000, 8000
"""Points that the landmarks are picked from. The largest sample's covariance takes 0.5 GB."""
_CROWDED = 0.6
"""If more than this share of a sample become landmarks, it is too small to stand for the rest."""
_MISSED_SHARE, _LEAST_SHARE = 0.2, 1e-3
"""Of the variance that `coverage` gives up, what the landmarks may miss: it has to be made up for
with more modes. Their tolerance starts at the first, and never goes below the second."""
_ESTIMATE_ERROR = 1.5
"""`estimate_modes` is rough, so a prior is refused unseen only if it is this far past the limit."""
_FORECAST_SAMPLE, _WORTH_A_FORECAST, _FORECAST_ERROR = 6000, 2, 1.03
"""A sample of so many points forecasts the modes, if there are several times as many in all."""
_ADVISED_SHARE, _ADVISED_MODES, _LEAST_STRETCH = 0.7, 2000, 1.2
"""For the same reason, a refusal advises length scales that aim well under the limit."""
_NO_FREEDOM, _ROUNDING, _SUM_ROUNDING = 1e-10, 1e-13, 1e-9
"""Shares of the variance that are rounding: in all, at one point, and in a sum over the modes."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """Mode m at x is `covariance(x, pivots.sites) @ coefficients[:, m]`."""

    pivots: Pivots
    coefficients: np.ndarray
    variances: np.ndarray
    coverage: float
    variance_removed: float


def expand(
    constrained: Pivots, sites: Sites, weights: np.ndarray, coverage: float, max_modes: int
) -> Expansion:
    """Find the modes that hold `coverage` of the variance that conditioning leaves at `sites`.

    With phi(x) the landmarks' features, the covariance is nearly phi(x)' phi(y). So for each
    eigenvector v of G = sum_x weight(x) phi(x) phi(x)', phi(x)' v is a mode.
    """
    kernel = constrained.kernel
    known = len(constrained)
    prior_variance = kernel.variance(sites)
    order = ranked_sample(weights * prior_variance)
    if not len(order):
        raise ValueError("the kernel has no variance at any point")

    def too_large(need: str) -> PriorTooLarge:
        stretch = stretch_to_fit(
            kernel, sites, weights, coverage, _ADVISED_SHARE * min(max_modes, _ADVISED_MODES)
        )
        return PriorTooLarge(f"the prior needs {need}", max(stretch, _LEAST_STRETCH))

    size = _FIRST_SAMPLE
    share = _MISSED_SHARE
    while True:
        sample = order[:size]
        pivots = _with_landmarks(
            constrained, sites[sample], weights[sample], share * (1 - coverage)
        )
        if len(pivots) - known > _CROWDED * size and size < min(len(order), _LARGEST_SAMPLE):
            estimate = estimate_modes(kernel, sites, weights, coverage)
            if estimate > _ESTIMATE_ERROR * max_modes:
                raise too_large(f"about {estimate} modes, and the limit is {max_modes}")
            size *= 2
            continue
        if len(pivots) - known > max_modes and len(sites) > _WORTH_A_FORECAST * _FORECAST_SAMPLE:
            estimate = _forecast(pivots, known, sites, weights, prior_variance, coverage)
            if estimate > _FORECAST_ERROR * max_modes:
                raise too_large(f"about {estimate} modes, and the limit is {max_modes}")
        gram, trace = _gather(pivots, known, sites, weights, prior_variance)
        if trace <= _NO_FREEDOM * (weights @ prior_variance):
            raise ValueError(
                "the constraints leave the field no freedom: shorten the length scales"
            )
        variances, vectors = eigh(gram, lower=False, driver="evd")
        variances = variances[::-1]
        vectors = vectors[:, ::-1]
        held = np.cumsum(variances) / trace
        exhausted = size >= min(len(order), _LARGEST_SAMPLE)
        if 1 - held[-1] <= (1 - coverage) * (1 if exhausted else _MISSED_SHARE) + _SUM_ROUNDING:
            break
        if share < _LEAST_SHARE or (exhausted and len(pivots) - known > MAX_PIVOTS):
            raise too_large(f"more than {MAX_PIVOTS} landmarks")
        size = min(2 * size, _LARGEST_SAMPLE)
        share = share / 4

    count = min(int(np.searchsorted(held, coverage - 1e-12)) + 1, len(held))
    if count > max_modes:
        raise too_large(f"{count} modes, and the limit is {max_modes}")
    vectors = vectors[:, :count]
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)])
    coefficients = pivots.solve(np.vstack([np.zeros((known, count)), vectors]), transposed=True)
    removed = max(1 - trace / float(weights @ prior_variance), 0.0)
    return Expansion(
        pivots, coefficients, variances[:count] / weights.sum(), float(held[count - 1]), removed
    )


def _forecast(
    pivots: Pivots,
    known: int,
    sites: Sites,
    weights: np.ndarray,
    prior_variance: np.ndarray,
    coverage: float,
) -> int:
    """Count the modes from a sample of the sites, which gives a few too few."""
    importance = weights * prior_variance
    drawn = np.random.default_rng(1).choice(
        len(sites), _FORECAST_SAMPLE, p=importance / importance.sum()
    )
    gram, trace = _gather(
        pivots, known, sites[drawn], 1 / prior_variance[drawn], prior_variance[drawn]
    )
    held = np.cumsum(np.linalg.eigvalsh(gram)[::-1])
    return int(np.searchsorted(held, coverage * min(trace, held[-1]))) + 1


def _with_landmarks(
    constrained: Pivots, sample: Sites, weights: np.ndarray, share: float
) -> Pivots:
    """Add landmarks to the pivots, until no point keeps `share` of the mean variance."""
    kernel = constrained.kernel
    explained = constrained.features(sample)
    matrix = cross(kernel, sample, sample)
    rounding = _ROUNDING * matrix.diagonal().max()
    if len(constrained):
        blas.dsyrk(-1.0, explained, 1.0, matrix.T, trans=1, lower=1, overwrite_c=1)
    tolerance = share * np.average(matrix.diagonal(), weights=weights)
    rows, factor = pivoted_cholesky(matrix, max(tolerance, rounding))
    gap = np.zeros((len(constrained), len(rows)))
    joint = np.block([[constrained.factor, gap], [explained[:, rows].T, factor]])
    return Pivots(kernel, Sites.joined([constrained.sites, sample[rows]]), np.asfortranarray(joint))


def _gather(
    pivots: Pivots, known: int, sites: Sites, weights: np.ndarray, prior_variance: np.ndarray
) -> tuple[np.ndarray, float]:
    """Sum the landmarks' Gram matrix G, and the true trace that coverage is counted against."""
    gram = np.zeros((len(pivots) - known,) * 2)
    trace = 0.0
    for rows in sites.chunks(len(pivots) // 2):
        features = pivots.features(sites[rows])
        explained = np.einsum("ps,ps->s", features[:known], features[:known])
        trace += float(weights[rows] @ (prior_variance[rows] - explained))
        free = features[known:] * np.sqrt(weights[rows])
        gram += free @ free.T
    return gram, trace

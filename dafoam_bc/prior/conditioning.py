"""Conditioning on any number of constraints, through the few that imply the rest."""

import numpy as np

from dafoam_bc.prior.constraints import Known
from dafoam_bc.prior.kernels import Kernel
from dafoam_bc.prior.limits import MAX_PIVOTS, PriorTooLarge
from dafoam_bc.prior.pivots import Pivots, cross, pivoted_cholesky

# Variances, as shares of the prior's. No mode can then exceed 1e-6 sigma at an exact constraint.
_PIVOT_TOLERANCE = 2e-14
_LEFT_OVER = 1e-12
_BATCH = 2000
"""Constraints taken in at once: their factorisation takes a fraction of a second."""
_CONTRADICTION = 1e-4
"""A miss of the mean, in sigmas, that is a hundred times what the pivots can leave."""
_NEARLY_ALL = 0.999
"""If this share of a large batch is independent, the rest will be too, and past the limit."""
_NO_SPREAD = 1e-10
"""A derivative along a dropped direction has only rounding for a spread."""
_SAMPLE, _REDUNDANT, _STRETCHES = 1500, 0.9, 1.5 ** np.arange(1, 9)
"""For the advice in a refusal: a quick look at length scales of up to 25 times those given."""


def condition(kernel: Kernel, known: Known) -> tuple[Pivots, np.ndarray]:
    """Choose pivots t among the constraints, until they leave the others no variance.

    With L L' = k(t, t) + noise, and the features phi(x) = L^-1 k(t, x):

        mean(x) = phi(x)' L^-1 targets,    covariance(x, y) = k(x, y) - phi(x)' phi(y).

    Returns the pivots, and the weights L^-1 targets, (pivots,).
    """
    known = _normalised(kernel, known)
    count = len(known.sites)
    waiting = np.random.default_rng(0).permutation(count)
    chosen = waiting[:0]
    while True:
        # Each round factorises afresh: appending rows to an old factor would lose its stability.
        pool = np.concatenate([chosen, waiting[: max(_BATCH, len(chosen) // 2)]])
        sites = known.sites[pool]
        matrix = cross(kernel, sites, sites)
        noise = known.noise[pool][:, pool].tocoo()
        matrix[noise.row, noise.col] += noise.data
        rows, factor = pivoted_cholesky(matrix, _PIVOT_TOLERANCE)
        chosen = pool[rows]
        pivots = Pivots(kernel, sites[rows], factor)
        weights = pivots.solve(known.targets[chosen])
        crowded = count > MAX_PIVOTS and len(rows) > _NEARLY_ALL * len(pool) > MAX_PIVOTS / 2
        if len(rows) > MAX_PIVOTS or crowded:
            raise _too_many(kernel, known)
        left, misses = _unexplained(pivots, weights, known, chosen)
        left[pool] = 0
        waiting = np.random.default_rng(0).permutation(np.flatnonzero(left > _LEFT_OVER))
        if not len(waiting):
            break
    if misses.max(initial=0) > _CONTRADICTION * max(1, np.abs(known.targets).max(initial=0)):
        raise ValueError(
            "the exact constraints contradict one another, or vary too fast for this kernel. "
            "Give them an error, or use a shorter length scale or a Matern kernel"
        )
    return pivots, weights


def _normalised(kernel: Kernel, known: Known) -> Known:
    """Bring values and derivatives each to a variance of at most one, for one tolerance."""
    spread = np.sqrt(kernel.variance(known.sites))
    scale = np.ones(len(known.sites))
    for alike in (known.sites.weights != 0, known.sites.weights == 0):
        if (largest := spread[alike].max(initial=0)) > _NO_SPREAD * spread.max(initial=0):
            scale[alike] = 1 / largest
    noise = known.noise.multiply(scale[:, None]).multiply(scale).tocsr()
    return Known(known.sites.scaled(scale), known.targets * scale, noise)


def _unexplained(
    pivots: Pivots, weights: np.ndarray, known: Known, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each constraint, the variance that the pivots leave, and how far their mean is off."""
    left = pivots.kernel.variance(known.sites) + known.noise.diagonal()
    misses = known.targets.copy()
    shared_noise = known.noise[:, chosen]
    for rows in known.sites.chunks(len(pivots) // 4):
        covariance = cross(pivots.kernel, known.sites[rows], pivots.sites)
        if shared_noise.nnz:
            covariance += shared_noise[rows].toarray()
        features = pivots.solve(covariance.T)
        left[rows] -= np.einsum("ps,ps->s", features, features)
        misses[rows] -= weights @ features
    return left, np.abs(misses)


def _too_many(kernel: Kernel, known: Known) -> PriorTooLarge:
    """Make the refusal, with the stretch at which a sample of the constraints is redundant."""
    sample = known.sites[np.random.default_rng(0).permutation(len(known.sites))[:_SAMPLE]]
    why = f"more than {MAX_PIVOTS} of the {len(known.sites)} constraints are independent"
    for stretch in _STRETCHES:
        matrix = cross(kernel.stretched(stretch), sample, sample)
        if len(pivoted_cholesky(matrix, _PIVOT_TOLERANCE)[0]) < _REDUNDANT * len(sample):
            return PriorTooLarge(why, float(stretch))
    return PriorTooLarge(f"{why}, as they are for a Matern kernel at any length scale", None)

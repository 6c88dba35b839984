"""Telling quickly that a prior would be too large, and what would fit."""

import numpy as np

from dafoam_bc.prior.kernels import Kernel
from dafoam_bc.prior.pivots import cross
from dafoam_bc.prior.sites import Sites

MAX_PIVOTS = 6000
"""Their factor takes 0.3 GB, and each point then costs 36 million operations."""
_SAMPLE = 1000
"""Points in an estimate, whose eigenvalues take a tenth of a second."""
_LEAST_OVERLAP, _MOST_MODES = 8 / _SAMPLE, _SAMPLE / 4
"""A sample counts modes well only if each point has several close neighbours in it."""
_STRETCHES = 1.5 ** np.arange(60)
"""Tried until that is so. They span ten decades."""
_LEAST_GROWTH, _MOST_TRIES = 1.1, 40
"""The estimate is too rough for a smaller change in the length scales to show."""


class PriorTooLarge(ValueError):
    """`stretch` is the factor on the length scales that would make the prior fit, if one would."""

    def __init__(self, why: str, stretch: float | None) -> None:
        cure = f"multiply the length scales by {stretch:.2g}" if stretch else None
        super().__init__(f"{why}: {cure or 'use the squared-exponential kernel'}")
        self.why = why
        self.stretch = stretch


def ranked_sample(importance: np.ndarray) -> np.ndarray:
    """Indices whose first k, for any k, are a draw without replacement by `importance`."""
    candidates = np.flatnonzero(importance > 0)
    keys = np.random.default_rng(0).exponential(size=len(candidates)) / importance[candidates]
    return candidates[np.argsort(keys)]


def estimate_modes(kernel: Kernel, sites: Sites, weights: np.ndarray, coverage: float) -> int:
    """Estimate how many modes the unconditioned kernel needs, at a cost that does not grow."""
    importance = weights * kernel.variance(sites)
    drawn = np.random.default_rng(0).choice(len(sites), _SAMPLE, p=importance / importance.sum())
    sample = sites[drawn]
    sample = sample.scaled(kernel.variance(sample) ** -0.5)
    overlap = None
    for stretch in _STRETCHES:
        matrix = cross(kernel.stretched(stretch), sample, sample)
        # The number of modes goes as one over the mean squared correlation of two points.
        now = max((np.sum(matrix**2) - _SAMPLE) / _SAMPLE**2, _SAMPLE**-2)
        overlap = overlap or now
        if now < _LEAST_OVERLAP:
            continue
        shares = np.cumsum(np.linalg.eigvalsh(matrix)[::-1]) / _SAMPLE
        if (count := np.searchsorted(shares, coverage) + 1) < _MOST_MODES:
            return int(min(count * now / overlap, len(sites)))
    return len(sites)


def stretch_to_fit(
    kernel: Kernel, sites: Sites, weights: np.ndarray, coverage: float, modes: float
) -> float:
    """Find a factor on the length scales, 1 or more, that brings the estimate down to `modes`."""
    stretch = 1.0
    for _ in range(_MOST_TRIES):
        excess = estimate_modes(kernel.stretched(stretch), sites, weights, coverage) / max(modes, 1)
        if excess <= 1:
            break
        stretch *= max(excess ** (1 / sites.points.shape[1]), _LEAST_GROWTH)
    return stretch

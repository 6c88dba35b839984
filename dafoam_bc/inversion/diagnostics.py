"""Signs, in the arrays alone, that a posterior should not be trusted.

`coefficients` (members, M) and `predictions` (members, K) are samples. `values` and `sigma` are
the measurements and their standard deviations, (K,).
"""

import numpy as np
from scipy.special import chdtri, ndtri

_FALSE_ALARM = 1e-3
"""The chance that a sound run fails one of these tests."""
_COLLAPSE_FACTOR, _COLLAPSE_FLOOR, _COLLAPSE_PER_MODE = 3, 0.5, 0.05
"""Room for a model that is not linear, and for the sampling error of a small ensemble."""


def too_far_for_prior(coefficients: np.ndarray) -> float | None:
    """The norm of the mean coefficients, if the prior would hardly ever draw one as large."""
    # Under the prior, |w|^2 is chi-squared with M degrees of freedom.
    mean = coefficients.mean(axis=0)
    return float(np.linalg.norm(mean)) if mean @ mean > chdtri(len(mean), _FALSE_ALARM) else None


def beyond_reach(
    prior_predictions: np.ndarray, values: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """Find the measurements far outside what the prior's members predict, (K,) booleans."""
    spread = np.hypot(prior_predictions.std(axis=0, ddof=1), sigma)
    gap = np.abs(prior_predictions.mean(axis=0) - values)
    return gap > (_threshold(len(values)) + 1) * spread  # one more, as the spread is an estimate


def unfitted(predictions: np.ndarray, values: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Find the measurements that the mean misses by more than chance allows, (K,) booleans."""
    return np.abs(predictions.mean(axis=0) - values) > _threshold(len(values)) * sigma


def collapsed(coefficients: np.ndarray, predictions: np.ndarray, sigma: np.ndarray) -> bool:
    """Whether the spread is far less than a true posterior's."""
    # For a linear model, C = (I + J'J)^-1, so trace(I - C) = trace(J C J'): the variance that the
    # coefficients lose shows up as variance of the predictions, in sigmas.
    modes = coefficients.shape[1]
    lost = modes - coefficients.var(axis=0, ddof=1).sum()
    shown = np.sum(predictions.var(axis=0, ddof=1) / sigma**2)
    return bool(lost > _COLLAPSE_FACTOR * shown + _COLLAPSE_FLOOR + _COLLAPSE_PER_MODE * modes)


def _threshold(count: int) -> float:
    """The size that the largest of `count` standard normal numbers passes only by a false alarm."""
    return float(-ndtri(_FALSE_ALARM / (2 * count)))

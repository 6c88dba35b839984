"""Signs, in the arrays alone, that a posterior should not be trusted."""

import numpy as np
from scipy.special import chdtri, ndtri

_CHANCE = 1e-3


def too_far_for_prior(coefficients: np.ndarray) -> float | None:
    """The norm of the mean coefficients, if the prior would hardly ever draw one as large."""
    mean = coefficients.mean(axis=0)
    return float(np.linalg.norm(mean)) if mean @ mean > chdtri(len(mean), _CHANCE) else None


def beyond_reach(
    prior_predictions: np.ndarray, values: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """Measurements that lie far outside what the prior's members predict, (K,) booleans."""
    spread = np.hypot(prior_predictions.std(axis=0, ddof=1), sigma)
    gap = np.abs(prior_predictions.mean(axis=0) - values)
    return gap > (_threshold(len(values)) + 1) * spread


def unfitted(predictions: np.ndarray, values: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Measurements that the ensemble's mean misses by more than chance allows, (K,) booleans."""
    return np.abs(predictions.mean(axis=0) - values) > _threshold(len(values)) * sigma


def collapsed(coefficients: np.ndarray, predictions: np.ndarray, sigma: np.ndarray) -> bool:
    """Whether the spread is far less than a true posterior's.

    In a linear-Gaussian posterior, whatever variance the coefficients lose shows up as variance
    of the predictions, in sigmas: the two sums are equal.
    """
    lost = coefficients.shape[1] - coefficients.var(axis=0, ddof=1).sum()
    shown = np.sum(predictions.var(axis=0, ddof=1) / sigma**2)
    return bool(lost > 3 * shown + 0.5 + 0.05 * coefficients.shape[1])


def _threshold(count: int) -> float:
    return float(-ndtri(_CHANCE / (2 * count)))

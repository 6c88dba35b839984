"""Measurements and their errors."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgError, cholesky, solve_triangular

TINY = 1e-300
"""Stands in for a zero divisor."""
_ASYMMETRY = 1e-6
"""Allowed in the correlations, for a covariance that was written out with six digits."""


class Data:
    """`values` (K,), with standard deviations (one, or K) or a covariance (K, K) as `error`."""

    def __init__(self, values: ArrayLike, error: ArrayLike) -> None:
        self.values = np.atleast_1d(np.asarray(values, float))
        given, count = np.asarray(error, float), len(self.values)
        if self.values.ndim != 1 or not count or not np.isfinite(self.values).all():
            raise ValueError("the measured values must be a flat array of finite numbers")
        if given.shape not in ((), (count,), (count, count)):
            raise ValueError(f"the error must have shape ({count},) or ({count}, {count})")
        spread = given.diagonal() if given.ndim == 2 else np.broadcast_to(given, count)
        if not (np.isfinite(given).all() and (spread > 0).all()):
            raise ValueError("every error must be positive and finite")
        self.sigma = np.sqrt(spread) if given.ndim == 2 else spread.copy()
        self._factor = None
        if given.ndim == 2:
            correlation = given / np.outer(self.sigma, self.sigma)
            if not np.allclose(correlation, correlation.T, atol=_ASYMMETRY):
                raise ValueError("the covariance is not symmetric")
            try:
                self._factor = cholesky(correlation, lower=True)
            except LinAlgError:
                raise ValueError("the covariance is not positive definite") from None

    def residuals(self, predictions: np.ndarray) -> np.ndarray:
        """Scale the errors of predictions (..., K) so that they are independent and of size 1."""
        return self.whitened(predictions - self.values)

    def whitened(self, changes: np.ndarray) -> np.ndarray:
        """Scale changes in the predictions (..., K) likewise."""
        # L^-1 changes / sigma, with L L' the errors' correlation.
        scaled = changes / self.sigma
        if self._factor is None:
            return scaled
        return solve_triangular(self._factor, scaled.T, lower=True, check_finite=False).T

    def misfit(self, predictions: np.ndarray) -> float:
        """The root mean square residual, in sigmas."""
        return rms(self.residuals(predictions))

    def spread(self, predictions: np.ndarray) -> float:
        """The root mean square standard deviation of predictions (members, K), in sigmas."""
        return rms(predictions.std(axis=0, ddof=1) / self.sigma)


def rms(values: np.ndarray) -> float:
    """The root mean square of all entries."""
    return float(np.sqrt(np.mean(np.square(values))))

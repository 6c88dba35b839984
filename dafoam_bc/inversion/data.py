"""Measurements and their errors.

The errors' covariance is R = diag(sigma) C diag(sigma) + B B'. The first term is the noise, with a
correlation C. Each column of B is an error that values share, such as an offset.
"""

from copy import copy
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import LinAlgError, cholesky, solve_triangular

TINY = 1e-300
"""Stands in for a zero divisor."""
_ASYMMETRY = 1e-6
"""Allowed in the correlations, for a covariance that was written out with six digits."""
_FEW_VALUES = 100
"""Up to so many, an error of a share of each one's sigma moves the answer by about that share."""


class Data:
    """The values that are fitted, and the means to put their errors into sigmas.

    Args:
        values: (K,), each in its own unit.
        error: their noise, as standard deviations (one, or K) or as a covariance (K, K).
        decorrelator: beside standard deviations, a matrix S (K, K) with S C S' = I.
        shared: B, (K, errors).

    Attributes:
        apart: further columns of B, which are not reported: each is for one outlier in correlated
            noise, or is from `with_errors`.
    """

    def __init__(
        self,
        values: ArrayLike,
        error: ArrayLike,
        decorrelator: sparse.csr_array | None = None,
        shared: sparse.csr_array | None = None,
    ) -> None:
        self.values = np.atleast_1d(np.asarray(values, float))
        given = np.asarray(error, float)
        count = len(self.values)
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
        self._decorrelator = decorrelator
        self.shared = sparse.csr_array((count, 0)) if shared is None else shared
        self.apart = sparse.csr_array((count, 0))

    @classmethod
    def none(cls) -> "Data":
        """No measurements at all, for a study that only predicts."""
        data = cls(0.0, 1.0)
        data.values = data.sigma = np.empty(0)
        data.shared = data.apart = sparse.csr_array((0, 0))
        return data

    @property
    def is_correlated(self) -> bool:
        """Whether the noise is."""
        return self._factor is not None or self._decorrelator is not None

    def scaled(self, noise: np.ndarray, shared: np.ndarray | None = None) -> "Data":
        """These data with larger or smaller errors.

        Args:
            noise: (K,), the factor on each value's noise.
            shared: (errors,), that on each shared error.
        """
        data = self._copy()
        data.sigma = self.sigma * noise
        if shared is not None and len(shared):
            data.shared = sparse.csr_array(self.shared @ sparse.diags_array(shared))
        return data

    def with_outliers(self, factors: np.ndarray) -> "Data":
        """Add an independent error to some values, so that their noise grows by `factors` (K,)."""
        if not self.is_correlated:
            return self.scaled(factors)
        data = self._copy()
        rows = np.flatnonzero(factors > 1)
        sizes = self.sigma[rows] * np.sqrt(factors[rows] ** 2 - 1)
        data.apart = sparse.csr_array(
            (sizes, (rows, np.arange(len(rows)))), (len(factors), len(rows))
        )
        return data

    def with_errors(self, columns: np.ndarray) -> "Data":
        """Add errors whose covariance is columns columns', for `columns` (K, n)."""
        data = self._copy()
        data.apart = sparse.hstack([self.apart, sparse.csr_array(columns)], format="csr")
        return data

    def _copy(self) -> "Data":
        data = copy(self)
        for cached in ("root", "_shared_parts"):
            vars(data).pop(cached, None)
        return data

    @property
    def total_sigma(self) -> np.ndarray:
        """The standard deviation of each value's whole error, (K,)."""
        return np.sqrt(self.sigma**2 + self.shared.power(2).sum(axis=1))

    @property
    def resolution(self) -> float:
        """The share of sigma that a smooth error in all the predictions must be measured against.

        Noise averages out over many values, and such an error does not.
        """
        return (_FEW_VALUES / max(len(self.values), _FEW_VALUES)) ** 0.5

    def residuals(self, predictions: np.ndarray) -> np.ndarray:
        """Scale the errors of predictions (..., K) so that they are independent and of size 1."""
        return self.whitened(predictions - self.values)

    def whitened(self, changes: np.ndarray) -> np.ndarray:
        """Scale changes in the predictions (..., K) likewise."""
        # L^-1 changes / sigma, with L L' the errors' correlation.
        scaled = changes / self.sigma
        if self._factor is not None:
            scaled = solve_triangular(self._factor, scaled.T, lower=True, check_finite=False).T
        elif self._decorrelator is not None:
            scaled = (self._decorrelator @ scaled.T).T
        return self._without_shared(scaled)

    def whitened_transposed(self, weights: np.ndarray) -> np.ndarray:
        """Turn `weights` (..., K) on whitened changes into weights on the changes themselves."""
        return (self.root.T @ self._without_shared(weights).T).T

    def _without_shared(self, scaled: np.ndarray) -> np.ndarray:
        if not self.shared.shape[1] + self.apart.shape[1]:
            return scaled
        # (I + E E')^-1/2 = I - E V diag(1 / (g + sqrt(g))) V' E', with I + E'E = V diag(g) V'.
        E, g, V = self._shared_parts
        return scaled - (E @ (scaled @ E @ (V / (g + np.sqrt(g))) @ V.T).T).T

    def shared_errors(self, predictions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Estimate each shared error, in its own sigmas.

        Args:
            predictions: (..., K), which are taken for the truth.

        Returns:
            The estimates (..., errors), and their variances (errors,).
        """
        E, g, V = self._shared_parts
        gaps = (self.root @ (self.values - predictions).T).T
        own = V[: self.shared.shape[1]]
        return gaps @ E @ (V / g) @ own.T, own**2 @ (1 / g)

    @cached_property
    def root(self) -> sparse.csr_array | np.ndarray:
        """The matrix (K, K) that whitens the noise alone."""
        scaling = sparse.diags_array(1 / self.sigma, format="csr")
        if self._factor is not None:
            return solve_triangular(self._factor, scaling.toarray(), lower=True)
        return scaling if self._decorrelator is None else self._decorrelator @ scaling

    @cached_property
    def _shared_parts(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """E, which is B whitened so, and the eigenvalues and eigenvectors of I + E'E."""
        E = sparse.csr_array(self.root @ sparse.hstack([self.shared, self.apart], format="csr"))
        extra, V = np.linalg.eigh((E.T @ E).toarray())
        return E, 1 + np.maximum(extra, 0), V

    def misfit(self, predictions: np.ndarray) -> float:
        """The root mean square residual, in sigmas."""
        return rms(self.residuals(predictions))

    def spread(self, predictions: np.ndarray) -> float:
        """The root mean square standard deviation of predictions (members, K), in sigmas."""
        return rms(predictions.std(axis=0, ddof=1) / self.sigma)


def rms(values: np.ndarray) -> float:
    """The root mean square of all entries, or 0 if there are none."""
    return float(np.sqrt(np.mean(np.square(values)))) if np.size(values) else 0.0

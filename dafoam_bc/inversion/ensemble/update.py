"""The seam between the loop and a method."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

Memory = dict[str, np.ndarray]


@dataclass(frozen=True)
class Round:
    """An ensemble that has just been solved. Rows that are not `good` hold no residuals."""

    coefficients: np.ndarray
    residuals: np.ndarray
    good: np.ndarray
    iteration: int
    max_iterations: int
    variances: np.ndarray
    """How much of the field each mode stands for, (M,)."""
    rng: np.random.Generator


@dataclass(frozen=True)
class Step:
    proposal: np.ndarray
    """The coefficients to solve next."""
    converged: bool
    inflation: float = 1.0
    """How many times sigma the noise is that the next round will be treated as having."""
    memory: Memory = field(default_factory=dict)
    """Handed back with the next round."""
    declined: np.ndarray | None = None
    """Members that stay as they were before this round. Otherwise failed ones drop out."""


Update = Callable[[Round, Memory], Step]


def decomposed(coefficients: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, ...]:
    """The thin SVD (left, singular, right) of the residuals' anomalies, then the coefficients'.

    Both are scaled so that `anomalies.T @ anomalies` is a sample covariance.
    """
    root = np.sqrt(len(residuals) - 1)
    left, singular, right = np.linalg.svd(
        (residuals - residuals.mean(axis=0)) / root, full_matrices=False
    )
    return left, singular, right, (coefficients - coefficients.mean(axis=0)) / root

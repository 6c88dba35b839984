"""How the predictions depend on the coefficients, learnt from the solves so far.

With fewer members than modes, plain regression spreads its error over all the modes. This one
shrinks: towards what earlier rounds found, and more strongly for modes that are small.
"""

from dataclasses import dataclass

import numpy as np

_RIDGES = np.logspace(-12, 2, 57)


def regression(inputs: np.ndarray, variances: np.ndarray, ridge: float) -> np.ndarray:
    """B (rows, M), such that `outputs.T @ B` is the Jacobian that fits rows of `inputs`."""
    left, singular, right, scale = _decomposed(inputs, variances)
    return (left * (singular / (singular**2 + ridge * _typical(singular)))) @ right * scale


def _decomposed(inputs: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, ...]:
    scale = np.sqrt(variances / variances.max())
    return *np.linalg.svd(inputs * scale, full_matrices=False), scale


def _typical(singular: np.ndarray) -> float:
    return float(np.mean(singular**2)) or 1.0


def _likeliest_ridge(inputs: np.ndarray, outputs: np.ndarray, variances: np.ndarray) -> float:
    """By marginal likelihood, with what no linear map explains taken as noise."""
    left, singular, _, _ = _decomposed(inputs, variances)
    along = left.T @ outputs
    energy, rest = np.sum(along**2, axis=1), np.sum((outputs - left @ along) ** 2)
    spread = 1 + singular**2 / (_RIDGES[:, None] * _typical(singular))
    fit = np.sum(energy / spread, axis=1) + rest + 1e-300
    return float(_RIDGES[np.argmin(len(inputs) * np.log(fit) + np.log(spread).sum(axis=1))])


@dataclass(frozen=True)
class Sensitivity:
    """The Jacobian (K, M) as its thin SVD, `(left * singular) @ right`."""

    left: np.ndarray
    singular: np.ndarray
    right: np.ndarray

    @classmethod
    def unknown(cls, observations: int, modes: int) -> "Sensitivity":
        return cls(np.empty((observations, 0)), np.empty(0), np.empty((0, modes)))

    def __call__(self, changes: np.ndarray) -> np.ndarray:
        return (changes @ self.right.T * self.singular) @ self.left.T

    def refitted(
        self, inputs: np.ndarray, outputs: np.ndarray, variances: np.ndarray
    ) -> "Sensitivity":
        """Take in that changes `inputs` (rows, M) led to changes `outputs` (rows, K)."""
        surprise = outputs - self(inputs)
        slopes = regression(inputs, variances, _likeliest_ridge(inputs, surprise, variances))
        basis, triangle = np.linalg.qr(np.hstack([self.left * self.singular, surprise.T]))
        left, singular, right = np.linalg.svd(
            triangle @ np.vstack([self.right, slopes]), full_matrices=False
        )
        keep = slice(len(inputs))
        return Sensitivity(basis @ left[:, keep], singular[keep], right[keep])

"""The Gauss-Newton Hessian I + J'J of a posterior, which is diagonal along J's singular vectors."""

from dataclasses import dataclass

import numpy as np

DAMPINGS = np.concatenate([[0], np.logspace(-1, 24, 151)])
"""Six to a decade, up to what data a trillion times more precise than the prior would need."""


def informed_directions(s: np.ndarray) -> float:
    """How many directions the data decide rather than the prior: the sum of s^2 / (1 + s^2)."""
    return float(np.sum(s**2 / (1 + s**2)))


@dataclass(frozen=True, eq=False)
class Curvature:
    """J = U diag(s) Vt, for the Jacobian J (K, M) of the residuals in sigmas. U is never formed."""

    s: np.ndarray
    Vt: np.ndarray

    @classmethod
    def of(cls, J: np.ndarray) -> "Curvature":
        square = np.linalg.qr(J, mode="r") if J.shape[0] > J.shape[1] else J
        return cls(*np.linalg.svd(square, full_matrices=False)[1:])

    @classmethod
    def of_gram(cls, gram: np.ndarray) -> "Curvature":
        """From J'J (M, M), which is quicker, but loses any s below 1e-8 of the largest."""
        squares, V = np.linalg.eigh(gram)
        return cls(np.sqrt(np.maximum(squares[::-1], 0)), V.T[::-1].copy())

    def step(self, gradient: np.ndarray, damping: float = 0.0) -> np.ndarray:
        """Levenberg-Marquardt: solve ((1 + damping) I + J'J) step = -gradient, (M,)."""
        along = self.Vt @ gradient
        across = gradient - along @ self.Vt  # only the prior acts there
        return -(along / (1 + damping + self.s**2)) @ self.Vt - across / (1 + damping)

    def narrowed(self, draws: np.ndarray) -> np.ndarray:
        """Give standard normal `draws` (members, M) the covariance (I + J'J)^-1."""
        return draws + (draws @ self.Vt.T * ((1 + self.s**2) ** -0.5 - 1)) @ self.Vt

"""The Gauss-Newton Hessian I + J'J of a posterior, which is diagonal along J's singular vectors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dafoam_bc.inversion.jacobian import Subspace

DAMPINGS = np.concatenate([[0], np.logspace(-1, 24, 151)])
"""Six to a decade, up to what data a trillion times more precise than the prior would need."""


def informed_directions(s: np.ndarray) -> float:
    """How many directions the data decide rather than the prior: the sum of s^2 / (1 + s^2)."""
    return float(np.sum(s**2 / (1 + s**2)))


@dataclass(frozen=True, eq=False)
class Curvature:
    """J = U diag(s) Vt, for the Jacobian J of the residuals in sigmas. U is never formed.

    The rows of `Vt` (n, r) are coordinates in the `subspace`, outside which J is zero.
    """

    s: np.ndarray
    Vt: np.ndarray
    subspace: Subspace = Subspace()

    @classmethod
    def of(cls, J: np.ndarray, subspace: Subspace) -> "Curvature":
        """From J (K, r)."""
        square = np.linalg.qr(J, mode="r") if J.shape[0] > J.shape[1] else J
        _, s, Vt = np.linalg.svd(square, full_matrices=False)
        return cls(s, Vt, subspace)

    @classmethod
    def of_gram(cls, gram: np.ndarray, subspace: Subspace) -> "Curvature":
        """From J'J (r, r), which is quicker, but loses any s below 1e-8 of the largest."""
        squares, V = np.linalg.eigh(gram)
        return cls(np.sqrt(np.maximum(squares[::-1], 0)), V.T[::-1].copy(), subspace)

    def along(self, vectors: np.ndarray) -> np.ndarray:
        """The parts (..., n) of `vectors` (..., M) along the singular vectors."""
        return self.subspace.coordinates(vectors) @ self.Vt.T

    def vectors(self, parts: np.ndarray) -> np.ndarray:
        """The sums (..., M) of the singular vectors, times `parts` (..., n)."""
        return self.subspace.vectors(parts @ self.Vt)

    def steps(self, gradient: np.ndarray, dampings: Iterable[float]) -> Iterator[np.ndarray]:
        """Levenberg-Marquardt: solve ((1 + damping) I + J'J) step = -gradient (M,), for each."""
        along = self.along(gradient)
        across = gradient - self.vectors(along)  # only the prior acts there
        for damping in dampings:
            yield -self.vectors(along / (1 + damping + self.s**2)) - across / (1 + damping)

    def step(self, gradient: np.ndarray, damping: float = 0.0) -> np.ndarray:
        """One of those."""
        return next(self.steps(gradient, [damping]))

    def narrowed(self, draws: np.ndarray) -> np.ndarray:
        """Give standard normal `draws` (members, M) the covariance (I + J'J)^-1."""
        narrowed = self.vectors(self.along(draws) * ((1 + self.s**2) ** -0.5 - 1))
        narrowed += draws
        return narrowed

"""The Gauss-Newton Hessian I + J'J of a posterior, which is diagonal along J's singular vectors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dafoam_bc.inversion.jacobian import Subspace

DAMPINGS = np.concatenate([[0], np.logspace(-1, 24, 151)])
"""Six to a decade, up to what data a trillion times more precise than the prior would need."""


def informed_directions(s: np.ndarray) -> float:
    """How many directions the data decide rather than the prior: the sum of s^2 / (1 + s^2).

    Args:
        s: (n,), the singular values of the whitened Jacobian.
    """
    return float(np.sum(s**2 / (1 + s**2)))


@dataclass(frozen=True, eq=False)
class Hessian:
    """I + J'J, for the whitened Jacobian J = U diag(s) Vt. U is never formed.

    Attributes:
        s: (n,), the singular values, largest first.
        Vt: (n, r), the right singular vectors, as coordinates in the `subspace`.
        subspace: outside it J is zero.
    """

    s: np.ndarray
    Vt: np.ndarray
    subspace: Subspace = Subspace()

    @classmethod
    def of(cls, J: np.ndarray, subspace: Subspace) -> "Hessian":
        """From J (K, r)."""
        square = np.linalg.qr(J, mode="r") if J.shape[0] > J.shape[1] else J
        _, s, Vt = np.linalg.svd(square, full_matrices=False)
        return cls(s, Vt, subspace)

    @classmethod
    def of_gram(cls, gram: np.ndarray, subspace: Subspace) -> "Hessian":
        """From J'J (r, r), which is quicker, but loses any s below 1e-8 of the largest."""
        squares, V = np.linalg.eigh(gram)
        return cls(np.sqrt(np.maximum(squares[::-1], 0)), V.T[::-1].copy(), subspace)

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """The components (..., n) of `vectors` (..., M) along the singular vectors."""
        return self.subspace.coordinates(vectors) @ self.Vt.T

    def expand(self, components: np.ndarray) -> np.ndarray:
        """The sums (..., M) of the singular vectors, times `components` (..., n)."""
        return self.subspace.vectors(components @ self.Vt)

    def steps(self, gradient: np.ndarray, dampings: Iterable[float]) -> Iterator[np.ndarray]:
        """Levenberg-Marquardt: solve ((1 + damping) I + J'J) step = -gradient.

        Args:
            gradient: (M,), of half the objective.
            dampings: none negative.

        Yields:
            A step (M,) for each damping.
        """
        along = self.project(gradient)
        across = gradient - self.expand(along)  # only the prior acts there
        for damping in dampings:
            yield -self.expand(along / (1 + damping + self.s**2)) - across / (1 + damping)

    def step(self, gradient: np.ndarray, damping: float = 0.0) -> np.ndarray:
        """The one of `steps`, (M,), for a `gradient` (M,) and a single `damping`."""
        return next(self.steps(gradient, [damping]))

    def inverse(self, vectors: np.ndarray) -> np.ndarray:
        """Multiply `vectors` (..., M) by (I + J'J)^-1."""
        return vectors - self.expand(self.project(vectors) * (self.s**2 / (1 + self.s**2)))

    def inverse_sqrt(self, draws: np.ndarray) -> np.ndarray:
        """Multiply by (I + J'J)^-1/2, which turns draws of the prior into those of the posterior.

        Args:
            draws: (members, M), standard normal.

        Returns:
            (members, M), about zero, with the covariance (I + J'J)^-1.
        """
        narrowed = self.expand(self.project(draws) * ((1 + self.s**2) ** -0.5 - 1))
        narrowed += draws
        return narrowed

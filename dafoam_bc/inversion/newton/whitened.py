"""The Jacobian of the residuals in sigmas, with corrections that never copy it.

With 100,000 values it takes most of a gigabyte, and J'J several seconds. Both are made once.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dafoam_bc.inversion.curvature import Curvature
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian

_COSTLY = 1e9
"""K r^2. Past this, a tall Jacobian's curvature comes from J'J."""
_VALUES_AT_ONCE = 2**22
"""32 MB."""


@dataclass(frozen=True, eq=False)
class WhitenedJacobian:
    """J = scale (`base` + `left` (K, n) @ `right` (n, M)).

    Attributes:
        gram: (r, r), the product of `base.reduced` with itself, or None.
    """

    base: Jacobian
    gram: np.ndarray | None
    left: np.ndarray | None = None
    right: np.ndarray | None = None
    scale: float = 1.0

    @classmethod
    def of(cls, jacobian: Jacobian, data: Data) -> "WhitenedJacobian":
        """Whiten the `jacobian` of the predictions."""
        values, rank = jacobian.reduced.shape
        reduced = np.empty((values, rank))
        width = max(_VALUES_AT_ONCE // values, 1)
        for columns in (slice(start, start + width) for start in range(0, rank, width)):
            reduced[:, columns] = data.whitened(jacobian.reduced[:, columns].T).T
        gram = reduced.T @ reduced if values > rank and values * rank**2 > _COSTLY else None
        return cls(Jacobian(reduced, jacobian.subspace), gram)

    def __matmul__(self, step: np.ndarray) -> np.ndarray:
        change = self.base.apply(step)
        if self.left is not None and self.right is not None:
            change += self.left @ (self.right @ step)
        return self.scale * change

    def transposed(self, r: np.ndarray) -> np.ndarray:
        """J'r, (M,), for `r` (K,)."""
        gradient = self.base.subspace.vectors(r @ self.base.reduced)
        if self.left is not None and self.right is not None:
            gradient += r @ self.left @ self.right
        return self.scale * gradient

    def plus(self, left: np.ndarray, right: np.ndarray) -> "WhitenedJacobian":
        """J + `left` (K, n) @ `right` (n, M)."""
        if not len(right):
            return self
        left = left / self.scale
        if self.left is not None and self.right is not None:
            left = np.hstack([self.left, left])
            right = np.vstack([self.right, right])
        return replace(self, left=left, right=right)

    def times(self, factor: float) -> "WhitenedJacobian":
        return self if factor == 1 else replace(self, scale=self.scale * factor)

    @cached_property
    def curvature(self) -> Curvature:
        A, subspace = self.base.reduced, self.base.subspace
        L, R = A[:, :0], np.empty((0, A.shape[1]))
        if self.left is not None and self.right is not None:
            subspace = subspace.including(self.right)
            L, R = self.left, subspace.coordinates(self.right)
        added = (0, R.shape[1] - A.shape[1])
        if self.gram is None:
            return Curvature.of(self.scale * (np.pad(A, [(0, 0), added]) + L @ R), subspace)
        cross = np.pad(L.T @ A, [(0, 0), added]).T @ R
        gram = np.pad(self.gram, added) + cross + cross.T + R.T @ (L.T @ L) @ R
        return Curvature.of_gram(self.scale**2 * gram, subspace)

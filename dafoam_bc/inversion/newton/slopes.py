"""The Jacobian of the residuals in sigmas, with corrections that never copy it.

With 100,000 values it takes most of a gigabyte, and J'J several seconds. Both are made once.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dafoam_bc.inversion.curvature import Curvature
from dafoam_bc.inversion.data import Data

_COSTLY = 1e9
"""K M^2. Past this, a tall Jacobian's curvature comes from J'J."""
_VALUES_AT_ONCE = 2**22
"""32 MB."""


@dataclass(frozen=True, eq=False)
class Slopes:
    """J = scale (`base` + `left` @ `right`), of shape (K, M). `gram` is base' base, or None."""

    base: np.ndarray
    gram: np.ndarray | None
    left: np.ndarray
    right: np.ndarray
    scale: float = 1.0

    @classmethod
    def of(cls, jacobian: np.ndarray, data: Data) -> "Slopes":
        """Whiten the `jacobian` (K, M) of the predictions."""
        (values, modes), base = jacobian.shape, np.empty(jacobian.shape)
        width = max(_VALUES_AT_ONCE // values, 1)
        for columns in (slice(start, start + width) for start in range(0, modes, width)):
            base[:, columns] = data.whitened(jacobian[:, columns].T).T
        gram = base.T @ base if values > modes and values * modes**2 > _COSTLY else None
        return cls(base, gram, np.empty((values, 0)), np.empty((0, modes)))

    def __matmul__(self, step: np.ndarray) -> np.ndarray:
        return self.scale * (self.base @ step + self.left @ (self.right @ step))

    def pull(self, r: np.ndarray) -> np.ndarray:
        """J'r, (M,)."""
        return self.scale * (r @ self.base + r @ self.left @ self.right)

    def plus(self, left: np.ndarray, right: np.ndarray) -> "Slopes":
        """J + `left` (K, n) @ `right` (n, M)."""
        if not len(right):
            return self
        left = np.hstack([self.left, left / self.scale])
        return replace(self, left=left, right=np.vstack([self.right, right]))

    def times(self, factor: float) -> "Slopes":
        return self if factor == 1 else replace(self, scale=self.scale * factor)

    @cached_property
    def curvature(self) -> Curvature:
        L, R = self.left, self.right
        if self.gram is None:
            return Curvature.of(self.scale * (self.base + L @ R))
        cross = (L.T @ self.base).T @ R
        return Curvature.of_gram(
            self.scale**2 * (self.gram + cross + cross.T + R.T @ (L.T @ L) @ R)
        )

"""The whitened Jacobian: that of the residuals in sigmas, with corrections that never copy it.

With 100,000 values it takes most of a gigabyte, and J'J several seconds. Both are made once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.hessian import Hessian
from dafoam_bc.inversion.jacobian import Jacobian

_LARGEST_SVD = 1e9
"""K r^2. Past this, a tall Jacobian's Hessian comes from J'J."""
_ENTRIES_AT_ONCE = 2**22
"""32 MB."""


@dataclass(frozen=True, eq=False)
class WhitenedJacobian:
    """J = `base` + `left` (K, n) @ `right` (n, M).

    Attributes:
        gram: (r, r), the product of `base.reduced` with itself, or None.
    """

    base: Jacobian
    gram: np.ndarray | None
    left: np.ndarray | None = None
    right: np.ndarray | None = None

    @classmethod
    def of(cls, jacobian: Jacobian, data: Data) -> "WhitenedJacobian":
        """Whiten a Jacobian.

        Args:
            jacobian: (K, M), of the predictions, in their own units.
            data: whose errors are to become independent and of size 1.
        """
        values, rank = jacobian.reduced.shape
        reduced = np.empty((values, rank))
        width = max(_ENTRIES_AT_ONCE // values, 1)
        for start in range(0, rank, width):
            columns = slice(start, start + width)
            reduced[:, columns] = data.whitened(jacobian.reduced[:, columns].T).T
        gram = reduced.T @ reduced if values > rank and values * rank**2 > _LARGEST_SVD else None
        return cls(Jacobian(reduced, jacobian.subspace), gram)

    def __matmul__(self, step: np.ndarray) -> np.ndarray:
        change = self.base.apply(step)
        if self.left is not None and self.right is not None:
            change += self.left @ (self.right @ step)
        return change

    def transposed(self, r: np.ndarray) -> np.ndarray:
        """J'r, (M,), for `r` (K,)."""
        gradient = self.base.subspace.vectors(r @ self.base.reduced)
        if self.left is not None and self.right is not None:
            gradient += r @ self.left @ self.right
        return gradient

    def plus(self, left: np.ndarray, right: np.ndarray) -> "WhitenedJacobian":
        """J + `left` (K, n) @ `right` (n, M)."""
        if not len(right):
            return self
        if self.left is not None and self.right is not None:
            left = np.hstack([self.left, left])
            right = np.vstack([self.right, right])
        return replace(self, left=left, right=right)

    @cached_property
    def hessian(self) -> Hessian:
        """I + J'J, with J = A + L R in the subspace."""
        A = self.base.reduced
        subspace = self.base.subspace
        L = A[:, :0]
        R = np.empty((0, A.shape[1]))
        if self.left is not None and self.right is not None:
            subspace = subspace.including(self.right)
            L = self.left
            R = subspace.coordinates(self.right)
        added = (0, R.shape[1] - A.shape[1])
        if self.gram is None:
            return Hessian.of(np.pad(A, [(0, 0), added]) + L @ R, subspace)
        cross = np.pad(L.T @ A, [(0, 0), added]).T @ R
        gram = np.pad(self.gram, added) + cross + cross.T + R.T @ (L.T @ L) @ R
        return Hessian.of_gram(gram, subspace)


@dataclass(eq=False)
class JacobianCache:
    """What has been worked out from one `Linearisation`, which holds it, and so frees it.

    Attributes:
        jacobian: that of the predictions, once it has been found.
        whitened: the same in standard deviations of the prior and of the errors, as they were
            when it was last `whitened_by` some scales.
    """

    jacobian: Jacobian | None = None
    whitened: WhitenedJacobian | None = None
    whitened_by: Mapping[str, np.ndarray] = field(default_factory=dict)

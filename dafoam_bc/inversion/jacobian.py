"""A Jacobian (K, M), held in the few directions that it acts on."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

_NEW = 1e-9
"""Of a vector's length. A smaller part outside a subspace is rounding."""


@dataclass(frozen=True, eq=False)
class Subspace:
    """The span of r orthonormal rows, which come in `blocks` (rows, M). With none, all of space."""

    blocks: tuple[np.ndarray, ...] = ()

    def coordinates(self, vectors: np.ndarray) -> np.ndarray:
        """Project `vectors` (..., M), which gives (..., r)."""
        if not self.blocks:
            return vectors
        return np.concatenate([vectors @ block.T for block in self.blocks], axis=-1)

    def vectors(self, coordinates: np.ndarray) -> np.ndarray:
        """The vectors (..., M) that have these `coordinates` (..., r)."""
        if not self.blocks:
            return coordinates
        ends = np.cumsum([len(block) for block in self.blocks])
        first, *others = np.split(coordinates, ends[:-1], axis=-1)
        vectors = first @ self.blocks[0]
        for part, block in zip(others, self.blocks[1:], strict=True):
            vectors += part @ block
        return vectors

    def including(self, vectors: np.ndarray) -> "Subspace":
        """Add rows, after those that there are, until it holds `vectors` (n, M)."""
        if not (self.blocks and len(vectors)):
            return self
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        outside = vectors / np.where(lengths > 0, lengths, 1)
        outside -= self.vectors(self.coordinates(outside))
        _, sizes, rows = np.linalg.svd(outside, full_matrices=False)
        rows = rows[sizes > _NEW]
        rows -= self.vectors(self.coordinates(rows))  # what rounding left has been magnified
        return Subspace((*self.blocks, rows))


@dataclass(frozen=True, eq=False)
class Jacobian:
    """J w = `reduced` (K, r) @ the coordinates of w in the `subspace`."""

    reduced: np.ndarray
    subspace: Subspace = Subspace()

    @classmethod
    def of(cls, matrix: np.ndarray, overwrite: bool = False) -> "Jacobian":
        """From the dense `matrix` (K, M). With `overwrite`, its memory may be reused."""
        if matrix.shape[0] >= matrix.shape[1]:
            return cls(matrix)
        basis, triangle = qr(matrix.T, overwrite_a=overwrite, mode="economic", check_finite=False)
        return cls(triangle.T, Subspace((basis.T,)))

    @classmethod
    def product(cls, left: np.ndarray, right: np.ndarray) -> "Jacobian":
        """From the factors `left` (K, n) and `right` (n, M), whose memory may be reused."""
        factor = cls.of(right, overwrite=True)
        return cls(left @ factor.reduced, factor.subspace)

    def apply(self, steps: np.ndarray) -> np.ndarray:
        """The changes in the predictions (..., K) for `steps` (..., M)."""
        return self.subspace.coordinates(steps) @ self.reduced.T

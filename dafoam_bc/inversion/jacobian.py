"""A Jacobian (K, M), held in the few directions that it acts on."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import cholesky, qr, solve_triangular
from scipy.sparse.linalg import LinearOperator

_NEW = 1e-9
"""Of a vector's length. A smaller part outside a subspace is rounding."""


@dataclass(frozen=True, eq=False)
class Subspace:
    """The span of r orthonormal rows, which come in `blocks` (rows, M). With none, all of space.

    A block is an array, or an operator that stands for one.
    """

    blocks: tuple[Any, ...] = ()

    def coordinates(self, vectors: np.ndarray) -> np.ndarray:
        """Project `vectors` (..., M), which gives (..., r)."""
        if not self.blocks:
            return vectors
        return np.concatenate([vectors @ block.T for block in self.blocks], axis=-1)

    def vectors(self, coordinates: np.ndarray) -> np.ndarray:
        """The vectors (..., M) that have these `coordinates` (..., r)."""
        if not self.blocks:
            return coordinates
        ends = np.cumsum([block.shape[0] for block in self.blocks])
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

    def plus(self, left: np.ndarray, right: np.ndarray) -> "Jacobian":
        """J + `left` (K, n) @ `right` (n, M)."""
        if not len(right):
            return self
        subspace = self.subspace.including(right)
        reduced = left @ subspace.coordinates(right)
        reduced[:, : self.reduced.shape[1]] += self.reduced
        return Jacobian(reduced, subspace)

    def gram(self, columns: slice) -> np.ndarray:
        """G (r, r), such that these `columns` of J make the covariance reduced G reduced'."""
        if not self.subspace.blocks:
            is_among = np.zeros(self.reduced.shape[1])
            is_among[columns] = 1
            return np.diag(is_among)
        parts = [block[:, columns] for block in self.subspace.blocks]
        return np.block([[first @ second.T for second in parts] for first in parts])

    def scaled(self, factors: np.ndarray) -> "Jacobian":
        """J diag(`factors`), for factors (M,) that change in few places. No basis is copied."""
        subspace = self.subspace
        edges = [0, *(np.flatnonzero(np.diff(factors)) + 1), len(factors)]
        if len(edges) == 2:
            return self if factors[0] == 1 else Jacobian(factors[0] * self.reduced, subspace)
        if not subspace.blocks:
            return Jacobian(self.reduced * factors)
        # With Q the basis, and L L' = Q diag(factors)^2 Q', the new basis is L^-1 Q diag(factors).
        gram = sum(factors[low] ** 2 * self.gram(slice(low, high)) for low, high in pairwise(edges))
        L = cholesky(gram, lower=True)

        def onto(vectors: np.ndarray) -> np.ndarray:
            return solve_triangular(L, subspace.coordinates(vectors.T * factors).T, lower=True)

        def back(coordinates: np.ndarray) -> np.ndarray:
            unmixed = solve_triangular(L, coordinates, lower=True, trans="T")
            return (subspace.vectors(unmixed.T) * factors).T

        basis = LinearOperator((len(L), len(factors)), onto, back, onto, float, back)
        return Jacobian(self.reduced @ L, Subspace((basis,)))

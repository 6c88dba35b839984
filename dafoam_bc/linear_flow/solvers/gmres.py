"""Block GMRES, restarted and preconditioned on the right, on the `vectors` of `kernels.py`.

All sixteen columns search one Krylov space. A slow mode that one of them finds is gone for all,
which halves the iterations, and reading the basis costs no more than it would for each by itself.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from dafoam_bc.linear_flow.solvers import kernels
from dafoam_bc.linear_flow.solvers.kernels import CHUNK, SIZE, WIDTH
from dafoam_bc.linear_flow.solvers.solver import RESTART, NotConverged

Operator = Callable[[np.ndarray, np.ndarray], None]
"""Writes its product with the first vectors into the second."""

_MOST_ITERATIONS = 600
_PATIENCE, _LEAST_PROGRESS = 4, 0.5
"""A solve has stalled if so many restarts leave more than this share of its residual."""
_DEPENDENT = 1e-6
"""Of the largest eigenvalue of some columns' inner products. Single precision shows no less."""


def gmres(
    multiply: Operator, precondition: Operator, b: np.ndarray, tolerances: np.ndarray
) -> tuple[np.ndarray, int]:
    """Solve for the right-hand sides `b` (cells, 4, 16), or raise `NotConverged`.

    Args:
        tolerances: (16,), the norm that each column's residual may have.

    Returns:
        The solutions, and how many iterations they took.
    """
    basis = kernels.vectors(RESTART + 1, len(b))
    x, residual, work = kernels.vectors(3, len(b))
    residual[:] = b
    iterations, excesses = 0, []
    while True:
        norms = np.sqrt(_inner_products(residual[None], residual).diagonal())
        excesses.append(float(np.max(norms / tolerances)))
        if excesses[-1] <= 1:
            return x, iterations
        earlier = excesses[-1 - _PATIENCE] if len(excesses) > _PATIENCE else np.inf
        if iterations >= _MOST_ITERATIONS or not excesses[-1] < _LEAST_PROGRESS * earlier:
            raise NotConverged(iterations, excesses[-1])

        problem = _LeastSquares(_orthonormalise(residual, basis[0]))
        for size in range(1, RESTART + 1):
            precondition(basis[size - 1], work)
            multiply(work, residual)
            along = _inner_products(basis[:size], residual)
            _add_combination(basis[:size], -along, residual)
            problem.extend(np.vstack([along, _orthonormalise(residual, basis[size])]))
            # A little is kept in hand, as rounding makes the true residual the larger.
            if (problem.residual_norms <= 0.9 * tolerances).all():
                break
        iterations += size

        residual.fill(0)
        _add_combination(basis[:size], problem.solution(), residual)
        precondition(residual, work)
        x += work
        multiply(x, residual)
        np.subtract(b, residual, out=residual)


class _LeastSquares:
    """The y that minimises |g - H y|, as the Hessenberg matrix H gains 16 columns at a time."""

    def __init__(self, first_rows: np.ndarray) -> None:
        self._g = np.zeros(((RESTART + 1) * WIDTH, WIDTH))
        self._g[:WIDTH] = first_rows
        self._triangle = np.zeros((RESTART * WIDTH, RESTART * WIDTH))
        self._rotations: list[np.ndarray] = []

    @property
    def _size(self) -> int:
        return WIDTH * len(self._rotations)

    def extend(self, columns: np.ndarray) -> None:
        for number, rotation in enumerate(self._rotations):
            rows = slice(number * WIDTH, (number + 2) * WIDTH)
            columns[rows] = rotation @ columns[rows]
        start = self._size
        rows = slice(start, start + 2 * WIDTH)
        Q, columns[rows] = np.linalg.qr(columns[rows], mode="complete")
        self._rotations.append(Q.T)
        self._g[rows] = Q.T @ self._g[rows]
        self._triangle[: self._size, start : self._size] = columns[: self._size]

    @property
    def residual_norms(self) -> np.ndarray:
        return np.linalg.norm(self._g[self._size : self._size + WIDTH], axis=0)

    def solution(self) -> np.ndarray:
        size = self._size
        return solve_triangular(self._triangle[:size, :size], self._g[:size], check_finite=False)


def _inner_products(basis: np.ndarray, x: np.ndarray) -> np.ndarray:
    """basis' x, (16 n, 16), for a `basis` of n vectors. The long sums are in double precision."""
    parts = kernels.vectors(-(-len(x) // CHUNK), len(basis), WIDTH // SIZE)
    kernels.inner_products(basis, x, parts)
    return parts.sum(axis=0, dtype=float).reshape(-1, WIDTH)


def _add_combination(basis: np.ndarray, weights: np.ndarray, x: np.ndarray) -> None:
    """x += basis `weights`, which are (16 n, 16)."""
    packed = np.ascontiguousarray(weights, np.float32).reshape(len(basis), -1, SIZE, WIDTH)
    kernels.add_combination(basis, packed, x)


def _orthonormalise(x: np.ndarray, result: np.ndarray) -> np.ndarray:
    """Split x into `result` R, and return R (16, 16). Columns may depend on each other."""
    gram = _inner_products(x[None], x)
    if not np.isfinite(gram).all():
        raise NotConverged(0, np.inf)
    lengths = np.sqrt(gram.diagonal())
    lengths[lengths == 0] = 1
    squares, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
    sizes = np.sqrt(np.maximum(squares, _DEPENDENT * max(squares[-1], 1)))
    result.fill(0)
    _add_combination(x[None], axes / sizes / lengths[:, None], result)
    return sizes[:, None] * axes.T * lengths

"""Block GMRES, restarted and preconditioned on the right, on the `vectors` of `kernels.py`.

All sixteen columns search one Krylov space. A slow mode that one of them finds is gone for all,
which halves the iterations, and reading the basis costs no more than it would for each by itself.

A restart keeps the slowest modes (Morgan, SIAM J. Sci. Comput. 24, 2002). A flow that wanders has
dozens of unstable ones, on which plain restarts stall.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, cholesky

from dafoam_bc.linear_flow.solvers import kernels
from dafoam_bc.linear_flow.solvers.hessenberg import Hessenberg
from dafoam_bc.linear_flow.solvers.kernels import CHUNK
from dafoam_bc.linear_flow.solvers.solver import RESTART, SIZE, WIDTH, NotConverged

Operator = Callable[[np.ndarray, np.ndarray], None]
"""Writes its product with the first vectors into the second."""

_MOST_ITERATIONS = 600
_PATIENCE = 4
_LEAST_PROGRESS = 0.5
"""A solve has stalled if `_PATIENCE` restarts leave more than this share of its residual."""
_KEPT = 9
"""Vectors of the basis that a restart keeps."""
_DRIFT = 1.5
"""If the true residual is so many times the reckoned one, rounding has spoilt the basis."""
_CELLS_AT_ONCE = 128
_DEPENDENT = 1e-6
"""Of the largest eigenvalue of some columns' inner products. Single precision shows no less."""


def gmres(
    multiply: Operator, precondition: Operator, b: np.ndarray, tolerances: np.ndarray
) -> tuple[np.ndarray, int]:
    """Solve A x = b, or raise `NotConverged`.

    Args:
        multiply: by A.
        precondition: by something like its inverse.
        b: (cells, 4, 16), the right-hand sides.
        tolerances: (16,), the norm that each column's residual may have.

    Returns:
        The solutions (cells, 4, 16), and how many iterations they took.
    """
    basis = kernels.vectors(RESTART + 1, len(b))
    x, residual, work = kernels.vectors(3, len(b))
    residual[:] = b
    iterations = 0
    excesses = []
    problem = None
    while True:
        norms = np.sqrt(_inner_products(residual[None], residual).diagonal())
        excesses.append(float(np.max(norms / tolerances)))
        if excesses[-1] <= 1:
            return x, iterations
        earlier = excesses[-1 - _PATIENCE] if len(excesses) > _PATIENCE else np.inf
        if iterations >= _MOST_ITERATIONS or not excesses[-1] < _LEAST_PROGRESS * earlier:
            raise NotConverged(iterations, excesses[-1])

        if problem and excesses[-1] < _DRIFT * np.max(problem.residual_norms / tolerances):
            problem = _deflated(problem, basis)
        else:
            problem = None
        problem = problem or Hessenberg(np.empty((WIDTH, 0)), _orthonormalise(residual, basis[0]))
        for size in range(problem.blocks + 1, RESTART + 1):
            precondition(basis[size - 1], work)
            multiply(work, residual)
            # Most of the product is the vector itself. Left in, it would swamp single precision.
            residual -= basis[size - 1]
            along = _inner_products(basis[:size], residual)
            _add_combination(basis[:size], -along, residual)
            along[-WIDTH:] += np.eye(WIDTH)
            problem.extend(np.vstack([along, _orthonormalise(residual, basis[size])]))
            iterations += 1
            # A little is kept in hand, as rounding makes the true residual the larger.
            if (problem.residual_norms <= 0.9 * tolerances).all():
                break

        residual.fill(0)
        _add_combination(basis[: problem.blocks], problem.solution(), residual)
        precondition(residual, work)
        x += work
        multiply(x, residual)
        np.subtract(b, residual, out=residual)


def _deflated(problem: Hessenberg, basis: np.ndarray) -> Hessenberg | None:
    """Shrink a full basis, in place, to its slowest modes and the residuals, if that works."""
    if problem.blocks < RESTART:
        return None
    try:
        weights, H, g = problem.deflated(_KEPT)
        _recombine(basis, weights)
        # Rounding has left the basis a little askew, which would add up from restart to restart.
        kept = basis[: _KEPT + 1]
        R = cholesky(np.hstack([_inner_products(kept, each) for each in kept]))
    except LinAlgError:
        return None
    inverse = np.linalg.inv(R)
    _recombine(kept, inverse)
    return Hessenberg(R @ H @ inverse[:-WIDTH, :-WIDTH], R @ g)


def _recombine(basis: np.ndarray, weights: np.ndarray) -> None:
    """Replace the first m vectors of a `basis` of n by basis `weights`, which are (16 n, 16 m)."""
    single = weights.astype(np.float32).reshape(len(basis), WIDTH, -1, WIDTH)
    for first in range(0, basis.shape[1], _CELLS_AT_ONCE):
        some = basis[:, first : first + _CELLS_AT_ONCE]
        some[: single.shape[2]] = np.moveaxis(np.tensordot(some, single, ((0, 3), (0, 1))), 2, 0)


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

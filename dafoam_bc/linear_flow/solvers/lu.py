"""A sparse LU factorisation: rslab's where that is installed, and else SciPy's SuperLU.

rslab is free, has wheels for x86-64 and ARM, and factorises a 3-D Jacobian several times as fast.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dafoam_bc.linear_flow.solvers.solver import Singular

_LEAST_PIVOT = 1e-6
"""Of its column's largest entry. Leaving the diagonal more readily would spoil the ordering."""
_LARGEST_ERROR = 1e-3
"""Of a solution. Sound factors give 1e-8 or less."""
_MOST_THREADS = 4
"""rslab's own limit, past which it gains little."""
_ROWS_AT_ONCE = 32
"""The most solves in a block."""
_VALUES_AT_ONCE = 2**24
"""The most values in their solutions: 128 MB."""


def has_fast_library() -> bool:
    """Load rslab, if it is there. Its allocator crashes once the thread that did so has ended."""
    return find_spec("rslab") is not None and bool(import_module("rslab"))


class LU:
    """A `LinearSolver`, by the factors of a matrix.

    Args:
        matrix: (n, n), with its rows in any units.
        threads: the most that it may use. The factors are the same on any number.
    """

    _factors: Any

    def __init__(self, matrix: sparse.csr_array, threads: int = 1) -> None:
        self.rows_at_once = int(np.clip(_VALUES_AT_ONCE // matrix.shape[0], 1, _ROWS_AT_ONCE))
        # Rows differ in their units, and by their cells' sizes.
        diagonal = np.abs(matrix.diagonal())
        self._scales = 1 / np.where(diagonal > 0, diagonal, 1)
        scaled = sparse.csc_array(sparse.diags_array(self._scales) @ matrix)
        # Neither library says when its pivots were too small, so each must solve a known problem.
        known = np.random.default_rng(0).standard_normal(len(diagonal))
        for self._fast in (True, False) if has_fast_library() else (False,):
            factorise = partial(_rslab, threads=threads) if self._fast else _superlu
            with suppress(RuntimeError):
                self._factors = _interruptibly(factorise, scaled)
                error = self.solve((matrix @ known)[None])[0] - known
                if np.linalg.norm(error) <= _LARGEST_ERROR * np.linalg.norm(known):
                    return
            self._factors = None
        raise Singular("the linearised equations have no single solution")

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """Solve matrix @ x = b for each b among `rows` (k, n). Returns the x, (k, n)."""
        solve = self._factors.solve_many if self._fast else self._factors.solve
        return solve((rows * self._scales).T).T

    def solve_transposed(self, rows: np.ndarray) -> np.ndarray:
        """Likewise for matrix' @ x = b."""
        if not self._fast:
            return self._factors.solve(rows.T, "T").T * self._scales
        rows = np.ascontiguousarray(rows)
        return np.array([self._factors.solve_transpose(row) for row in rows]) * self._scales

    def close(self) -> None:
        self._factors = None


def _interruptibly(factorise: Callable[[sparse.csc_array], Any], matrix: sparse.csc_array) -> Any:
    """Factorise in another thread, as Python hears no signal while it is inside a library."""
    factors: Future[Any] = Future()

    def work() -> None:
        try:
            factors.set_result(factorise(matrix))
        except BaseException as error:
            factors.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return factors.result()


def _rslab(matrix: sparse.csc_array, threads: int) -> Any:
    import rslab

    threads = min(threads, _MOST_THREADS)
    # Its solves have a pool of their own, which reads this once, and else takes every core.
    os.environ.setdefault("RAYON_NUM_THREADS", str(threads))
    # Matching would move a drive's full row onto a cell, and the answers would then be wrong.
    return rslab.lu(matrix, ordering="metis", matching=False, threads=("auto", threads))


def _superlu(matrix: sparse.csc_array) -> Any:
    return splu(matrix, "MMD_AT_PLUS_A", _LEAST_PIVOT, options={"SymmetricMode": True})

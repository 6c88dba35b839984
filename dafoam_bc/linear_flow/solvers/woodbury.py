"""A solver for A + B C, of few columns in B, from one for A: Woodbury's identity.

(A + B C)^-1 = (I - G K C) A^-1,    G = A^-1 B,    K = (I + C G)^-1
"""

import numpy as np
from scipy import sparse

from dafoam_bc.linear_flow.solvers.solver import LinearSolver


class Woodbury:
    """A `LinearSolver`. Making it takes m solves with A, and each of its own then takes one.

    Args:
        plain: solves with A, (n, n).
        columns: B', (m, n).
        rows: C, (m, n).
    """

    def __init__(self, plain: LinearSolver, columns: np.ndarray, rows: sparse.csr_array) -> None:
        self._plain = plain
        self._rows = rows
        responses = plain.solve(columns)
        loop = np.eye(len(columns)) + rows @ responses.T
        self._closed = np.linalg.solve(loop.T, responses)  # (G K)'

    @property
    def rows_at_once(self) -> int:
        return self._plain.rows_at_once

    def solve(self, rows: np.ndarray) -> np.ndarray:
        solved = self._plain.solve(rows)
        return solved - (self._rows @ solved.T).T @ self._closed

    def solve_transposed(self, rows: np.ndarray) -> np.ndarray:
        return self._plain.solve_transposed(rows - (rows @ self._closed.T) @ self._rows)

    def close(self) -> None:
        self._plain.close()
        self._closed = self._closed[:0].copy()

"""GMRES's small problem. For its basis V, A V[:, :n] = V H, and the first residuals are V g."""

import numpy as np
from scipy.linalg import eig, solve_triangular

from dafoam_bc.linear_flow.solvers.solver import RESTART, WIDTH


class Hessenberg:
    """The y that minimises |g - H y|, as H gains 16 columns at a time.

    Args:
        H, g: what there is to begin with, (n + 16, n) and (n + 16, 16).
    """

    def __init__(self, H: np.ndarray, g: np.ndarray) -> None:
        rows, self._size = H.shape
        self._H = np.zeros(((RESTART + 1) * WIDTH, RESTART * WIDTH))
        self._H[:rows, : self._size] = H
        self._triangle = np.zeros_like(self._H)
        Q, self._triangle[:rows, : self._size] = np.linalg.qr(H, mode="complete")
        self._rotations = [(slice(rows), Q.T)]
        self._g = np.zeros((len(self._H), WIDTH))
        self._g[:rows] = Q.T @ g

    @property
    def blocks(self) -> int:
        """How many times 16 columns H has."""
        return self._size // WIDTH

    def extend(self, columns: np.ndarray) -> None:
        """Add `columns` (n + 32, 16)."""
        new = slice(self._size, self._size + WIDTH)
        self._H[: len(columns), new] = columns
        for rows, rotation in self._rotations:
            columns[rows] = rotation @ columns[rows]
        rows = slice(self._size, len(columns))
        Q, columns[rows] = np.linalg.qr(columns[rows], mode="complete")
        self._rotations.append((rows, Q.T))
        self._g[rows] = Q.T @ self._g[rows]
        self._triangle[: len(columns), new] = columns
        self._size += WIDTH

    @property
    def residual_norms(self) -> np.ndarray:
        return np.linalg.norm(self._g[self._size : self._size + WIDTH], axis=0)

    def solution(self) -> np.ndarray:
        size = self._size
        return solve_triangular(self._triangle[:size, :size], self._g[:size], check_finite=False)

    def deflated(self, blocks: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Once H is full, keep so many `blocks` of slow modes, and the residuals.

        Returns:
            The weights P of the new basis V P, and H and g in that.
        """
        H = self._H
        count = blocks * WIDTH
        # The residuals lie in the 16 directions that H does not reach.
        unreached = np.eye(len(H), WIDTH, -self._size)
        for rows, rotation in reversed(self._rotations):
            unreached[rows] = rotation.T @ unreached[rows]
        # Harmonic Ritz vectors.
        modes = _smallest(np.linalg.solve(H[:-WIDTH].T, H.T @ H), count)
        modes = np.pad(modes, [(0, WIDTH), (0, 0)])
        P = np.linalg.qr(np.hstack([modes, unreached]))[0]
        return P, P.T @ H @ P[:-WIDTH, :count], P.T @ unreached @ self._g[-WIDTH:]


def _smallest(matrix: np.ndarray, count: int) -> np.ndarray:
    """Real columns that span the eigenvectors of an even `count` of the smallest eigenvalues."""
    values, vectors = eig(matrix)
    order = np.argsort(np.abs(values))
    reals = order[values[order].imag == 0]
    upper = order[values[order].imag > 0]
    # They are taken two by two, so that no complex one is parted from its conjugate.
    first = np.hstack([vectors[:, reals[::2]].real, vectors[:, upper].real])
    second = np.hstack([vectors[:, reals[1::2]].real, vectors[:, upper].imag])
    chosen = np.argsort(np.abs(values[np.append(reals[::2], upper)]))[: count // 2]
    return np.hstack([first[:, chosen], second[:, chosen]])

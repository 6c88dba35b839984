"""A few sites that stand for many, found by pivoted Cholesky factorisation."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from dafoam_bc.prior.kernels import Kernel
from dafoam_bc.prior.sites import Sites


def cross(kernel: Kernel, a: Sites, b: Sites) -> np.ndarray:
    """`kernel.covariance(a, b)`, without temporaries as large as the result."""
    result = np.empty((len(a), len(b)))
    for rows in a.chunks(len(b)):
        result[rows] = kernel.covariance(a[rows], b)
    return result


def pivoted_cholesky(matrix: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Pick rows of a covariance until they leave no variance above `tolerance` unexplained.

    Returns the rows, and the lower triangular factor of their block. The matrix is overwritten.
    """
    if not len(matrix) or matrix.diagonal().max() <= tolerance:
        return np.empty(0, int), np.empty((0, 0))
    factor, order, rank, _ = lapack.dpstrf(matrix.T, tol=tolerance, lower=True, overwrite_a=True)
    return order[:rank] - 1, np.asfortranarray(np.tril(factor[:rank, :rank]))


@dataclass(frozen=True, eq=False)
class Pivots:
    """`factor @ factor.T` is the covariance of `sites`, errors included."""

    kernel: Kernel
    sites: Sites
    factor: np.ndarray

    def __len__(self) -> int:
        return len(self.sites)

    def solve(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        """L^-1 columns, or L'^-1 columns, with L the `factor`."""
        if not len(self):
            return columns
        return solve_triangular(
            self.factor, columns, trans=int(transposed), lower=True, check_finite=False
        )

    def features(self, sites: Sites) -> np.ndarray:
        """Shape (pivots, sites). `features.T @ features` is the covariance that they explain."""
        return self.solve(cross(self.kernel, sites, self.sites).T)

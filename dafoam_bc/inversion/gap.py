"""The gap between the values and a linear model, as the normal variable that `terms.py` describes.

Let T be the inverse of its covariance. A group g of values, when predicted from all the others, is
missed by T_gg^-1 (T d)_g. That finds the outliers, and tests a fit with no new solve.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.method import LinearFit
from dafoam_bc.inversion.terms import Scales, Term
from dafoam_bc.inversion.whitened import WhitenedJacobian

_UNSEEN = 0.01
"""A singular value that adds under 1% to the noise's variance, even if it is scaled up tenfold."""
_LEAST_SHARE = 1e-12
"""Of a value, that the fit cannot follow. Less is rounding."""


@dataclass(frozen=True, eq=False)
class Gap:
    """`d` (K,), which is the `effects` (K, n) of n numbers plus the errors of the `stated` data.

    The numbers are the coefficients' components along the n directions that the data can see.

    Attributes:
        grams: for each term of the prior, its part (n, n) of the numbers' covariance, which is I.
    """

    d: np.ndarray
    stated: Data
    effects: np.ndarray
    grams: dict[Term, np.ndarray]

    @classmethod
    def of(cls, fit: LinearFit, stated: Data, scales: Scales) -> "Gap":
        """That of a `fit`, for the terms of these `scales`."""
        J = fit.jacobian
        hessian = WhitenedJacobian.of(Jacobian(J.reduced), scales.applied(stated)).hessian
        seen = hessian.Vt[hessian.s > _UNSEEN]
        modes = range(len(fit.coefficients))
        grams = {
            term: seen @ J.gram(term.coefficients) @ seen.T
            for term in scales.model.terms
            if modes[term.coefficients]
        }
        d = stated.values - fit.predictions + J.apply(fit.coefficients)
        return cls(d, stated, J.reduced @ seen.T, grams)

    def covariance(self, scales: Scales) -> np.ndarray:
        """That (n, n) of the numbers, before the data."""
        covariance = np.eye(self.effects.shape[1])
        for term, gram in self.grams.items():
            covariance += (scales.of(term) ** 2 - 1) * gram
        return covariance


class Explained:
    """A `gap` under some `scales`, with the most probable size of each of its causes.

    The causes are the numbers, then the shared errors, each in its own standard deviations. Once
    the noise is whitened, T = I - H H'.
    """

    def __init__(self, gap: Gap, scales: Scales) -> None:
        self.d = gap.d
        self._gap = gap
        self._scales = scales
        self._data = data = scales.applied(gap.stated)
        self._prior_root = cholesky(gap.covariance(scales), lower=True)
        self._causes = np.hstack(
            [gap.effects @ self._prior_root, data.shared.toarray(), data.apart.toarray()]
        )
        design = data.root @ self._causes
        self._factor = cholesky(np.eye(design.shape[1]) + design.T @ design, lower=True)
        H = solve_triangular(self._factor, design.T, lower=True).T
        d = data.root @ gap.d
        self._sizes = self._unwhitened(H.T @ d)
        self._Td = data.root.T @ (d - H @ (H.T @ d))
        self._Z = data.root.T @ H

    def misses(self) -> tuple[np.ndarray, np.ndarray]:
        """How far each value is from what all the others predict, and that miss's variance."""
        precision = self._noise_precision.diagonal()
        own = np.maximum(precision - np.sum(self._Z**2, axis=1), _LEAST_SHARE * precision)
        return self._Td / own, 1 / own

    def shared_part(self, columns: np.ndarray) -> np.ndarray:
        """What these shared errors make up of the gap, (K,)."""
        causes = len(self._prior_root) + columns
        return self._causes[:, causes] @ self._sizes[causes]

    def changes_without(self, groups: Iterable[np.ndarray], levels: np.ndarray) -> np.ndarray:
        """How each group's predictions change if it is left out, (K,). NaN if in no group.

        Args:
            groups: the rows of each.
            levels: the numbers of the shared errors that count as a part of the prediction.
        """
        count = len(self._prior_root)
        counted = np.append(np.arange(count), count + levels)
        changes = np.full(len(self._Td), np.nan)
        for rows in groups:
            Z = self._Z[rows]
            own = self._noise_precision[rows][:, rows].toarray() - Z @ Z.T
            moves = self._unwhitened(np.linalg.solve(own, self._Td[rows]) @ Z)
            changes[rows] = -self._causes[np.ix_(rows, counted)] @ moves[counted]
        return changes

    def parts(self) -> dict[Term, np.ndarray]:
        """What each term makes up of the gap, (K,). The rest is the outliers', or in no term."""
        gap = self._gap
        count = len(self._prior_root)
        pulls = solve_triangular(self._prior_root, self._sizes[:count], lower=True, trans="T")
        noise = gap.d - self._causes @ self._sizes
        parts = {}
        for term in self._scales.model.terms:
            square = self._scales.of(term) ** 2
            part = self.shared_part(term.shared)
            if term in gap.grams:
                part += square * gap.effects @ (gap.grams[term] @ pulls)
            shares = square * term.variances / self._data.sigma[term.rows] ** 2
            part[term.rows] += shares * noise[term.rows]
            parts[term] = part
        return parts

    def _unwhitened(self, along_H: np.ndarray) -> np.ndarray:
        return solve_triangular(self._factor, along_H, lower=True, trans="T")

    @cached_property
    def _noise_precision(self) -> sparse.csr_array:
        return sparse.csr_array(self._data.root.T @ self._data.root)

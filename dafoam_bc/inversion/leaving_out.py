"""What a fit would have predicted for a group of values, had that group been left out.

For a linear model this needs no new fit. With Q the inverse of the errors' covariance, Z = Q J,
C = (I + J'Z)^-1 and z = Q (predictions - values), leaving out the group g moves the coefficients by

    C Z_g' (Q_gg - Z_g C Z_g')^-1 z_g.
"""

from collections.abc import Iterable

import numpy as np

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.method import LinearFit
from dafoam_bc.inversion.posterior import Widening
from dafoam_bc.inversion.whitened import WhitenedJacobian


class LeavingOut:
    """A linear fit's posterior, from which values can be taken out again.

    Args:
        fit: the model near the posterior.
        data: all the K values that were fitted.
        wider: the factors on the prior and the errors.
    """

    def __init__(self, fit: LinearFit, data: Data, wider: Widening) -> None:
        # Widening both is like widening the prior alone by their ratio, for the mean.
        ratio = wider.for_fitting.prior / wider.noise
        # No prediction depends on the coefficients outside the Jacobian's subspace.
        self._J = fit.jacobian.reduced
        w = fit.jacobian.subspace.coordinates(fit.coefficients)
        whitened = WhitenedJacobian.of(Jacobian(self._J), data).times(ratio)
        self._root = ratio * whitened.hessian.inverse_sqrt(np.eye(len(w)))
        gradient = w / ratio + whitened.transposed(data.residuals(fit.predictions))
        self._predictions = fit.predictions + self._J @ (ratio * whitened.hessian.step(gradient))
        self._N, self._P = data.precision()
        gaps = self._predictions - data.values
        self._z = self._N @ gaps - self._P @ (gaps @ self._P)
        self._PJ = self._P.T @ self._J

    def predictions(self, groups: Iterable[np.ndarray]) -> np.ndarray:
        """Predict each of the `groups` of rows from all other values, (K,). NaN if in no group."""
        found = np.full(len(self._z), np.nan)
        for rows in groups:
            N = self._N[rows]
            P = self._P[rows]
            Y = (N @ self._J - P @ self._PJ) @ self._root
            move = np.linalg.solve(N[:, rows].toarray() - P @ P.T - Y @ Y.T, self._z[rows]) @ Y
            found[rows] = self._predictions[rows] + self._J[rows] @ (self._root @ move)
        return found

"""A few hundred directions among the coefficients, which stand for many thousand.

Readings G w of the flow depend on w only through the rows of G. Random blends of those rows, at
one adjoint solve each, span most of what matters (Halko, Martinsson and Tropp, 2011).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True, kw_only=True)
class Readings:
    """Three matrices (rows, 4 cells) on `Flow.in_cells`.

    Attributes:
        places: what a probe would read in each place.
        target: whose summed variance is to be lowered.
        measured: what the study has measured, which may be nothing.
        sigma: (measured rows,), the errors of that.
    """

    places: sparse.csr_array
    target: sparse.csr_array
    measured: sparse.csr_array
    sigma: np.ndarray

    @property
    def planned(self) -> sparse.csr_array:
        """The places' rows, then the target's."""
        return sparse.csr_array(sparse.vstack([self.places, self.target]))

    @property
    def all(self) -> sparse.csr_array:
        """Those, then the measured rows."""
        return sparse.csr_array(sparse.vstack([self.planned, self.measured]))

    def blends(self, count: int, rng: np.random.Generator) -> sparse.csr_array:
        """`count` rows: up to half for what is measured, and up to half the rest for the target."""
        in_sigmas = sparse.diags_array(1 / self.sigma) @ self.measured
        measured = _blended(in_sigmas, count // 2, rng)
        target = _blended(self.target, (count - measured.shape[0]) // 2, rng)
        places = _blended(self.places, count - measured.shape[0] - target.shape[0], rng)
        return sparse.csr_array(sparse.vstack([measured, target, places]))


def _blended(rows: sparse.csr_array, most: int, rng: np.random.Generator) -> sparse.csr_array:
    """The `rows` themselves, or `most` random blends of them if that is fewer."""
    if rows.shape[0] <= most:
        return rows
    return sparse.csr_array(rng.standard_normal((most, rows.shape[0]))) @ rows


def directions_and_rest(
    gradients: np.ndarray, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal directions V (n, M) that span `gradients` (n, M), and draws (`draws`, M) of
    what they leave, D, such that D'D is I - V'V on average."""
    directions = np.linalg.qr(gradients.T)[0].T
    rest = rng.standard_normal((draws, gradients.shape[1])) / np.sqrt(draws)
    return directions, rest - (rest @ directions.T) @ directions

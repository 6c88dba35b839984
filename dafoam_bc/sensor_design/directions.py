"""A few hundred directions among the coefficients, which stand for many thousand.

Readings G w of the flow depend on w only through the rows of G. Random blends of those rows, at
one adjoint solve each, span most of what matters (Halko, Martinsson and Tropp, 2011).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Rows:
    """The derivatives of some values.

    Attributes:
        by_flow: (rows, 4 cells), by `Flow.in_cells`.
        direct: (rows, M), by the coefficients with the flow held, as of friction by the wall's.
    """

    by_flow: sparse.csr_array
    direct: sparse.csr_array

    @classmethod
    def of_flow(cls, by_flow: sparse.csr_array, coefficients: int) -> "Rows":
        """Those of values that depend on the flow alone."""
        return cls(by_flow, sparse.csr_array((by_flow.shape[0], coefficients)))

    def __len__(self) -> int:
        return int(self.direct.shape[0])

    def then(self, other: "Rows") -> "Rows":
        return Rows(
            sparse.vstack([self.by_flow, other.by_flow], format="csr"),
            sparse.vstack([self.direct, other.direct], format="csr"),
        )

    def blended(self, most: int, rng: np.random.Generator, sigma: float | np.ndarray = 1) -> "Rows":
        """These rows, or `most` random blends of them over their `sigma` if that is fewer."""
        if len(self) <= most:
            return self
        weights = sparse.csr_array(rng.standard_normal((most, len(self))) / sigma)
        return Rows(weights @ self.by_flow, weights @ self.direct)


@dataclass(frozen=True, kw_only=True)
class Readings:
    """All the values that `suggest` weighs.

    Attributes:
        places: what a probe would read in each place.
        target: whose summed variance is to be lowered.
        measured: what the study has measured, which may be nothing.
        sigma: (measured rows,), the errors of that.
    """

    places: Rows
    target: Rows
    measured: Rows
    sigma: np.ndarray

    @property
    def planned(self) -> Rows:
        return self.places.then(self.target)

    @property
    def all(self) -> Rows:
        return self.planned.then(self.measured)

    def blends(self, count: int, rng: np.random.Generator) -> Rows:
        """`count` rows: up to half for what is measured, and up to half the rest for the target."""
        rows = self.measured.blended(count // 2, rng, self.sigma)
        rows = rows.then(self.target.blended((count - len(rows)) // 2, rng))
        return rows.then(self.places.blended(count - len(rows), rng))


def directions_and_rest(
    gradients: np.ndarray, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Split the coefficients' space into what some readings depend on, and the rest.

    Args:
        gradients: (n, M), of those readings.
        draws: how many to make of the rest.

    Returns:
        Orthonormal directions V (n, M) that span them, and draws D (`draws`, M) of the rest, such
        that D'D is I - V'V on average.
    """
    directions = np.linalg.qr(gradients.T)[0].T
    rest = rng.standard_normal((draws, gradients.shape[1])) / np.sqrt(draws)
    return directions, rest - (rest @ directions.T) @ directions

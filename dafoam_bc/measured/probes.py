"""A study's measured values, with their errors and the operator that predicts them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dafoam_bc.inversion.data import Data
from dafoam_bc.measured.shared_errors import (
    LEVEL,
    SharedError,
)
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.reading.tables.source import Account


@dataclass(frozen=True)
class Probes:
    """The values `measured`, as `data` to be fitted, and the `operator` that predicts them.

    `assumed_sigmas` says whether any value had no sigma of its own, and got the study's. `shared`
    are the columns of `data.shared`. `origins` (K,) has each value's place in the `accounts`.
    `mesh_sigma` (K,) is the mesh's part of each sigma: the share `mesh_error` of its jump.
    """

    measured: Measurements
    data: Data
    operator: Operator
    assumed_sigmas: bool
    shared: list[SharedError]
    accounts: Sequence[Account] = ()
    origins: np.ndarray | None = None
    mesh_error: float = 0.0
    mesh_sigma: np.ndarray | float = 0.0

    def by_file(self) -> Iterator[tuple[Account, np.ndarray]]:
        """Each file's account, and the numbers of its values."""
        for number, account in enumerate(self.accounts):
            yield account, np.flatnonzero(self.origins == number)

    @property
    def stated(self) -> Measurements:
        """The values, with their sigmas less the mesh's error."""
        variance = np.maximum(self.measured.sigma**2 - self.mesh_sigma**2, np.finfo(float).tiny)
        return replace(self.measured, sigma=np.sqrt(variance))

    @property
    def band_sigma(self) -> np.ndarray:
        """The standard deviation (K,) of each value's whole error, less any unknown level."""
        variance = self.data.sigma**2
        for each in (each for each in self.shared if each.name != LEVEL):
            variance[each.rows] += (each.sigma * each.pattern) ** 2
        return np.sqrt(variance)

    def levels(self, predictions: np.ndarray) -> np.ndarray:
        """The unknown pressure level (K,) that brings predictions nearest to the values, or 0."""
        levels = np.zeros(len(predictions))
        gaps = self.data.values - predictions
        for each in (each for each in self.shared if each.name == LEVEL):
            if len(rows := each.rows[np.isfinite(gaps[each.rows])]):
                levels[each.rows] = np.average(gaps[rows], weights=self.data.sigma[rows] ** -2)
        return levels

    def shared_part(self, predictions: np.ndarray) -> np.ndarray:
        """What the shared errors add to each value (K,), if these predictions are the truth."""
        if not self.shared:
            return np.zeros(len(predictions))
        return self.data.shared @ self.data.shared_errors(predictions)[0]

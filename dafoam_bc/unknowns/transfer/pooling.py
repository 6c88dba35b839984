"""Adding up what several sources say of the shared coefficients.

A family has coefficients that are standard normal before any data. Each of its cases, the new one
too, has those plus a scatter of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dafoam_bc.unknowns.transfer.features import FEATURES, NUT_SIGMA, SHARED, blocks, features
from dafoam_bc.unknowns.transfer.likelihood import SCATTER
from dafoam_bc.unknowns.transfer.source import Source


class Pooled(NamedTuple):
    """The `mean` (SHARED,) and `covariance` of the coefficients of the family's next case."""

    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, sources: Sequence[Source]) -> "Pooled":
        precision = np.eye(SHARED)
        pull = np.zeros(SHARED)
        for source in sources:
            # Along each singular vector of A, the scatter adds (SCATTER s)^2 to the noise.
            A = source.likelihood[:, :-1]
            z = source.likelihood[:, -1]
            U, s, Vt = np.linalg.svd(A, full_matrices=False)
            weights = s / (1 + (SCATTER * s) ** 2)
            precision += Vt.T @ ((weights * s)[:, None] * Vt)
            pull += (z @ U * weights) @ Vt
        covariance = np.linalg.inv(precision)
        return cls(covariance @ pull, covariance + SCATTER**2 * np.eye(SHARED))

    def log_ratio(self, states: np.ndarray) -> np.ndarray:
        """The mean of log(nut / baseline), (n,), at `states` (n, 3)."""
        means = [features(states[rows]) @ self.mean[:FEATURES] for rows in blocks(len(states))]
        return NUT_SIGMA * np.concatenate(means)

    def variance_left(self, states: np.ndarray) -> np.ndarray:
        """The share (n,) of the variance of log nut that the sources leave, at `states` (n, 3)."""
        left = np.empty(len(states))
        for rows in blocks(len(states)):
            bells = features(states[rows])
            left[rows] = np.sum(bells @ self.covariance[:FEATURES, :FEATURES] * bells, axis=1)
        return np.clip(left - SCATTER**2, 0, 1)


def from_the_others(sources: Sequence[Source]) -> list[float]:
    """Each source's misfit, in sigmas, with the correction that all the others give."""
    return [
        source.misfit(Pooled.of([each for each in sources if each is not source]).mean)
        for source in sources
    ]

"""What a family's measurements say of the shared coefficients of one of its cases."""

from typing import NamedTuple

import numpy as np

from dafoam_bc.unknowns.transfer.features import FEATURES, NUT_SIGMA, blocks, features
from dafoam_bc.unknowns.transfer.likelihood import SCATTER


class Pooled(NamedTuple):
    """The `mean` (SHARED,) and `covariance` of those coefficients."""

    mean: np.ndarray
    covariance: np.ndarray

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

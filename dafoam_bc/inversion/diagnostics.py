"""Signs, in the arrays alone, that a posterior should not be trusted.

For a linear model with singular values s, the data decide a share s^2 / (1 + s^2) of each
direction. The sum of those shares is the variance of the posterior's predictions, in sigmas. Over
truths and noise that are as stated, it is also the mean of |mean coefficients|^2, and what the sum
of the squared residuals falls short of the number of values by.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.inversion.terms import Scales

_FALSE_ALARM = 1e-3
"""The chance that a sound run fails a test of single values."""
_SCALE_ALARM = 0.025
"""Likewise for a test of the prior's or the noise's size. Those rest on few directions, and a
stricter test would miss a factor of two."""
_WORTH_SAYING = 1.2
"""Many values can prove a smaller excess, but it does the error bars little harm."""
_COLLAPSE_FACTOR = 3
"""Room for a model that is not linear."""
_COLLAPSE_FLOOR = 0.5
_COLLAPSE_PER_MODE = 0.05
"""These two are room for the sampling error of a small ensemble."""


@dataclass(frozen=True)
class Balance:
    """Those three sums, under the scales that were learnt.

    Attributes:
        informed: the summed variance of the predictions, in sigmas.
        pull: |mean coefficients|^2.
        residuals: |mean residuals|^2, in sigmas.
        lost: the variance that the coefficients have lost.
        modes, values: M and K.
    """

    informed: float
    pull: float
    residuals: float
    lost: float
    modes: int
    values: int

    @classmethod
    def of(cls, posterior: Posterior, data: Data) -> "Balance":
        """For the `data` with their errors as they were fitted."""
        scales = posterior.error_scales or Scales()
        w = posterior.coefficients / scales.on_prior(len(posterior.estimate))
        r = data.residuals(posterior.predictions)
        return cls(
            informed=float(r.var(axis=0, ddof=1).sum()),
            pull=float(np.sum(w.mean(axis=0) ** 2)),
            residuals=float(np.sum(r.mean(axis=0) ** 2)),
            lost=float(w.shape[1] - w.var(axis=0, ddof=1).sum()),
            modes=w.shape[1],
            values=r.shape[1],
        )

    @property
    def directions(self) -> float:
        """How many the data inform."""
        return min(self.informed, self.modes, self.values)

    @property
    def prior_excess(self) -> float | None:
        """How many times as far the data pull as the prior expects, if chance cannot explain it."""
        # A collapsed ensemble does not show how many directions were informed.
        most = min(self.modes, self.values)
        return _excess(self.pull, most if self.collapsed else self.directions)

    @property
    def noise_excess(self) -> float | None:
        """Likewise, how many times as large the residuals are as the errors would leave."""
        return _excess(self.residuals, self.values - self.directions)

    @property
    def collapsed(self) -> bool:
        """Whether the spread is far less than a true posterior's, which loses just `informed`."""
        room = _COLLAPSE_FLOOR + _COLLAPSE_PER_MODE * self.modes
        return self.lost > _COLLAPSE_FACTOR * self.informed + room


def _excess(squares: float, expected: float) -> float | None:
    """Judge a sum of squares as chi-squared. Shares below 1 make its true tails thinner."""
    expected = max(expected, 1.0)
    is_clear = squares > max(chdtri(expected, _SCALE_ALARM), _WORTH_SAYING**2 * expected)
    return float(np.sqrt(squares / expected)) if is_clear else None


def beyond_reach(
    prior_predictions: np.ndarray, values: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """Find the measurements far outside what the prior's members predict, (K,) booleans.

    Args:
        prior_predictions: (members, K).
        values, sigma: (K,), the measurements and their errors, in the same units.
    """
    spread = np.hypot(prior_predictions.std(axis=0, ddof=1), sigma)
    gap = np.abs(prior_predictions.mean(axis=0) - values)
    return gap > (_threshold(len(values)) + 1) * spread  # one more, as the spread is an estimate


def outliers(scores: np.ndarray) -> np.ndarray:
    """Number the standard normal `scores` that are larger than chance allows, the worst first."""
    order = np.argsort(-np.abs(scores), kind="stable")
    return order[np.abs(scores[order]) > _threshold(max(len(scores), 1))]


def _threshold(count: int) -> float:
    """The size that the largest of `count` standard normal numbers passes only by a false alarm."""
    return float(-ndtri(_FALSE_ALARM / (2 * count)))

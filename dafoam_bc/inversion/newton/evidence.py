"""Widening the prior or the noise, where the data show that they are too narrow.

For a linear model, d = J w - r is the same at every w. If the prior is a times as wide as stated,
and the noise b times, then d is normal with the covariance a^2 J J' + b^2 I. The factors are those
that make d likeliest, but never below 1: probes say little of the places where there are none, and
narrowing would spoil the bands there.

Only the directions that the data inform vote for a. A misfit in the others is of a shape that the
prior can hardly make, and a prior stretched to reach it distorts the flow between the probes.
"""

import numpy as np

from dafoam_bc.inversion.posterior import Widening
from dafoam_bc.inversion.whitened import WhitenedJacobian

LARGEST_WIDENING = 3.0
"""A larger factor would hide a wrong unit or a wrong case, which should end in a warning."""
FACTORS = np.concatenate([[1], np.geomspace(1.1, LARGEST_WIDENING, 41)])
"""Steps of 2.5%. Less than a tenth is not worth a line."""
PENALTY = 4.0
"""In twice the log likelihood, for each factor used. Chance exceeds it in one run of forty."""
_UNSEEN = 1e-3
"""A singular value that adds nothing to the noise, even with the widest prior."""


def penalty(factors: np.ndarray, before: float) -> np.ndarray:
    """The penalty on each of `factors`. If one was in use `before`, half, lest it come and go."""
    return np.where(factors > 1, PENALTY / 2 if before > 1 else PENALTY, 0)


def widening(
    J: WhitenedJacobian, w: np.ndarray, r: np.ndarray, before: Widening, of_noise: bool = True
) -> Widening:
    """Choose the factors on the prior and the noise that have the greatest evidence.

    Args:
        J: (K, M), for the prior and the errors as they are stated.
        w: (M,), the coefficients that J is about.
        r: (K,), their residuals, in sigmas.
        before: the factors in use.
        of_noise: whether the noise may be widened, or only the prior.
    """
    d = J @ w - r
    hessian = J.hessian
    seen = hessian.s > _UNSEEN
    s = hessian.s[seen]
    along = (hessian.project(J.transposed(d))[seen] / s) ** 2
    rest = max(d @ d - along.sum(), 0)

    a, b = np.meshgrid(FACTORS, FACTORS if of_noise else FACTORS[:1], indexing="ij")
    variances = np.where(s > 1, a[..., None] * s, s) ** 2 + b[..., None] ** 2
    cost = np.sum(np.log(variances) + along / variances, axis=-1)
    cost += (len(d) - len(s)) * np.log(b**2) + rest / b**2
    cost += penalty(a, before.prior) + penalty(b, before.noise)
    best = np.argmin(cost)
    return Widening(float(a.flat[best]), float(b.flat[best]))

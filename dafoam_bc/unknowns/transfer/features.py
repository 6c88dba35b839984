"""A Gaussian process on the square of the first two flow states, as a sum of bells.

Bells of width l / sqrt(2), on a grid that is fine enough, give the squared-exponential covariance
of length l. They are the same on every machine, so a stored correction needs only coefficients.
A change here needs a new format in `source.py`.
"""

import numpy as np

_LENGTH = 0.3
"""Of the covariance, on a square of side 1."""
_CENTRES = np.linspace(-0.125, 1.125, 6)
FEATURES = len(_CENTRES) ** 2
"""Coefficients for one field."""
OF_NUT, OF_STRESS = slice(FEATURES), slice(FEATURES, 2 * FEATURES)
SHARED = 2 * FEATURES
"""All the coefficients: those of log nut, then those of the anisotropy."""
NUT_SIGMA, STRESS_SIGMA = 0.5, 0.2
"""Before any source: of log nut, and of the anisotropy as a share of k."""


def features(states: np.ndarray) -> np.ndarray:
    """The bells at `states` (n, 3), as (n, FEATURES). Each row has the length 1."""
    bells = np.exp(-(((states[:, :2, None] - _CENTRES) / _LENGTH) ** 2))
    bells /= np.linalg.norm(bells, axis=-1, keepdims=True)
    return np.einsum("ni,nj->nij", bells[:, 0], bells[:, 1]).reshape(len(states), FEATURES)

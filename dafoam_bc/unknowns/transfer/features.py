"""A Gaussian process on the cube of flow states, as a sum of bells with normal coefficients.

Bells of width l / sqrt(2), on a grid that is fine enough, give the squared-exponential covariance
of length l. They are the same on every machine, so a stored correction needs only coefficients.
A change here needs a new format in `source.py`.
"""

import numpy as np

_LENGTH = 0.4
"""Of the covariance, in a cube of side 1."""
_CENTRES = np.linspace(-1 / 6, 7 / 6, 5)
FEATURES = len(_CENTRES) ** 3
"""Coefficients for one field."""
NUT_SIGMA = 0.5
STRESS_SIGMA = 0.2
SIGMAS = np.array([NUT_SIGMA, STRESS_SIGMA, STRESS_SIGMA])
"""Of each field before any source: log nut, then the factors on the two `FlowStates.tensors`."""
SHARED = len(SIGMAS) * FEATURES
"""All the coefficients, field by field."""
_CELLS_AT_ONCE = 50_000


def features(states: np.ndarray) -> np.ndarray:
    """The bells at `states` (n, 3), as (n, FEATURES). Each row has the length 1."""
    bells = np.exp(-(((states[..., None] - _CENTRES) / _LENGTH) ** 2))
    bells /= np.linalg.norm(bells, axis=-1, keepdims=True)
    return np.einsum("ni,nj,nk->nijk", *bells.swapaxes(0, 1)).reshape(len(states), FEATURES)


def blocks(count: int) -> list[slice]:
    """Split so many cells into blocks whose features fit in memory."""
    return [slice(start, start + _CELLS_AT_ONCE) for start in range(0, count, _CELLS_AT_ONCE)]

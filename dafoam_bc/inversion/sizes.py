"""Bands and chances for a size, such as a speed, of which the mean and the spread are known.

A size is taken to have Nakagami's distribution: its square is gamma distributed, with

    shape m,   mean = mean^2 + std^2,   and   (std / mean)^2 = m G(m)^2 / G(m + 1/2)^2 - 1.

That is exact for the length of a normal vector about zero, in any number of dimensions, and it
becomes normal as the spread shrinks. It is never negative. Unlike a count among a few dozen
samples, it gives a small chance a value, and needs no sample to be kept.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincc, gammaincinv, poch

_SHAPES = np.geomspace(1e4, 0.5, 400)
"""The last is that of a normal number's absolute value, which stands in for any wider spread."""
_SPREADS = np.sqrt(_SHAPES / poch(_SHAPES, 0.5) ** 2 - 1)
"""The standard deviation over the mean, for each of those."""
_LEAST_SPREAD = 1e-6
_TINY = 1e-150


def size_band(mean: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the band that holds 90%, with 5% on either side."""
    shape, scale = _of_the_square(mean, std)
    return np.sqrt(scale * gammaincinv(shape, 0.05)), np.sqrt(scale * gammaincinv(shape, 0.95))


def chance_above(mean: np.ndarray, std: np.ndarray, limit: ArrayLike) -> np.ndarray:
    """The chance that each size passes a `limit`, which is broadcast against them."""
    shape, scale = _of_the_square(mean, std)
    return np.asarray(gammaincc(shape, np.square(limit) / np.maximum(scale, _TINY)))


def _of_the_square(mean: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape and the scale of its gamma distribution."""
    spread = np.clip(std / np.maximum(mean, _TINY), _LEAST_SPREAD, _SPREADS[-1])
    # shape x spread^2 tends to 1/4, so it also holds beyond the narrow end of the table.
    shape = np.interp(spread, _SPREADS, _SHAPES * _SPREADS**2) / spread**2
    return shape, (mean**2 + std**2) / shape

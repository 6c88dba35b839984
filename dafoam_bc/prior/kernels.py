"""Covariance kernels, between values and derivatives alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from dafoam_bc.prior.metric import Metric, Symmetry
from dafoam_bc.prior.sites import Sites

PointFunction = Callable[[np.ndarray], np.ndarray]
_LARGEST_EXPONENT = 100.0
"""Keeps products of correlations clear of subnormal numbers, which are a hundred times slower."""
_COINCIDENT = 1e-12
"""A distance, in length scales, that is rounding."""
_STEP, _LONGEST_STEP = 1e-5, 1e6
"""Of central differences: in length scales, the cube root of rounding. A longer step than the
limit is along a dropped direction, which has no length scale."""


class Kernel(ABC):
    """The covariance k(x, y) of a Gaussian process. Kernels can be added, and scaled in space."""

    @abstractmethod
    def covariance(self, a: Sites, b: Sites) -> np.ndarray:
        """Shape (len(a), len(b))."""

    @abstractmethod
    def variance(self, sites: Sites) -> np.ndarray:
        """The diagonal of `covariance(sites, sites)`."""

    @abstractmethod
    def stretched(self, factor: float) -> "Kernel":
        """The same kernel with every length scale multiplied."""

    def __add__(self, other: "Kernel") -> "Kernel":
        return Sum(self, other)

    def scaled(self, amplitude: PointFunction, gradient: PointFunction | None = None) -> "Kernel":
        """The kernel of the field times `amplitude`, which takes points (n, d) to values (n,).

        `gradient` gives shape (n, d). Without it, central differences are used.
        """
        return Scaled(self, amplitude, gradient)


@dataclass(frozen=True, eq=False)
class Stationary(Kernel):
    """k(x, y) = sigma^2 profile(d^2), with d the distance from x to y in length scales.

    A new kernel needs only `profile`.

    Args:
        length_scales: one, or one for each coordinate.
        sigma: the standard deviation.
        symmetry: the periods and dropped directions that the distance respects.
    """

    length_scales: ArrayLike = 1.0
    sigma: float = 1.0
    symmetry: Symmetry = field(default_factory=Symmetry)

    def __post_init__(self) -> None:
        numbers = np.append(np.asarray(self.length_scales, float), self.sigma)
        if not (np.isfinite(numbers) & (numbers > 0)).all():
            raise ValueError("length_scales and sigma must be positive and finite")

    @abstractmethod
    def profile(self, squared: np.ndarray, order: int) -> np.ndarray:
        """The correlation (order 0), or its first or second derivative, in the squared distance."""

    def _embedded(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        metric = Metric(self.length_scales, self.symmetry, sites.points.shape[1])
        return metric.embed(sites.points, self.sigma * sites.directions)

    def covariance(self, a: Sites, b: Sites) -> np.ndarray:
        # With u and v the embedded points, du and dv the embedded directions, and f the profile:
        #   value, value:            f
        #   derivative, value:       2 f' (u - v).du
        #   derivative, derivative:  4 f'' ((u - v).du) ((v - u).dv) - 2 f' du.dv
        u, du = self._embedded(a)
        v, dv = self._embedded(b)
        u, v = u - v[:1].sum(axis=0), v - v[:1].sum(axis=0)  # small numbers for the products below
        wa = self.sigma * a.weights[:, None]
        wb = self.sigma * b.weights
        squared = cdist(u, v, "sqeuclidean")
        result = self.profile(squared, 0)
        result *= wa
        result *= wb
        i = np.flatnonzero(du.any(axis=1))
        j = np.flatnonzero(dv.any(axis=1))
        # Half the rate at which the squared distance grows as each site moves along its direction.
        along_a = np.sum(u[i] * du[i], axis=1)[:, None] - du[i] @ v.T
        along_b = np.sum(v[j] * dv[j], axis=1) - u @ dv[j].T
        slope_a = self.profile(squared[i], 1)
        result[i] += 2 * slope_a * along_a * wb
        if len(j):
            result[:, j] += 2 * self.profile(squared[:, j], 1) * along_b * wa
            bend = 4 * self.profile(squared[np.ix_(i, j)], 2) * along_a[:, j] * along_b[i]
            result[np.ix_(i, j)] += bend - 2 * slope_a[:, j] * (du[i] @ dv[j].T)
        return result

    def variance(self, sites: Sites) -> np.ndarray:
        zero = np.zeros(1)
        tangents = self._embedded(sites)[1]
        of_value = self.profile(zero, 0) * (self.sigma * sites.weights) ** 2
        return of_value - 2 * self.profile(zero, 1) * np.sum(tangents**2, axis=1)

    def stretched(self, factor: float) -> Kernel:
        return replace(self, length_scales=np.asarray(self.length_scales, float) * factor)


class SquaredExponential(Stationary):
    """k = sigma^2 exp(-d^2 / 2). Its samples are infinitely smooth, so it needs few modes."""

    def profile(self, squared: np.ndarray, order: int) -> np.ndarray:
        values = np.minimum(squared, 2 * _LARGEST_EXPONENT)
        values *= -0.5
        np.exp(values, out=values)
        return values * (-0.5) ** order if order else values


class Matern52(Stationary):
    """k = sigma^2 (1 + r + r^2 / 3) exp(-r), r = sqrt(5) d. Samples have two derivatives."""

    def profile(self, squared: np.ndarray, order: int) -> np.ndarray:
        r = np.sqrt(np.minimum(5 * squared, _LARGEST_EXPONENT**2))
        factor = 1 + r + r**2 / 3 if order == 0 else -5 / 6 * (1 + r) if order == 1 else 25 / 12
        return factor * np.exp(-r)


class Matern32(Stationary):
    """k = sigma^2 (1 + r) exp(-r), r = sqrt(3) d. Samples have one derivative."""

    def profile(self, squared: np.ndarray, order: int) -> np.ndarray:
        r = np.sqrt(np.minimum(3 * squared, _LARGEST_EXPONENT**2))
        if order == 2:  # infinite at zero, where it is multiplied by r squared
            return np.divide(2.25 * np.exp(-r), r, out=np.zeros_like(r), where=r > _COINCIDENT)
        return (1 + r if order == 0 else -1.5) * np.exp(-r)


@dataclass(frozen=True, eq=False)
class Sum(Kernel):
    """k = first + second: the sum of two independent fields."""

    first: Kernel
    second: Kernel

    def covariance(self, a: Sites, b: Sites) -> np.ndarray:
        return self.first.covariance(a, b) + self.second.covariance(a, b)

    def variance(self, sites: Sites) -> np.ndarray:
        return self.first.variance(sites) + self.second.variance(sites)

    def stretched(self, factor: float) -> Kernel:
        return Sum(self.first.stretched(factor), self.second.stretched(factor))


@dataclass(frozen=True, eq=False)
class Scaled(Kernel):
    """a(x) k(x, y) a(y), with a the amplitude. Constraints then hold for the scaled field."""

    kernel: Kernel
    amplitude: PointFunction
    gradient: PointFunction | None = None

    def _unscaled(self, sites: Sites) -> Sites:
        """By the product rule, a derivative of the product is a mix of value and derivative."""
        size = np.asarray(self.amplitude(sites.points), float)
        weights = sites.weights * size
        if len(sloped := np.flatnonzero(sites.directions.any(axis=1))):
            weights[sloped] += self._slope(sites[sloped])
        return Sites(sites.points, weights, sites.directions * size[:, None])

    def _slope(self, sites: Sites) -> np.ndarray:
        if self.gradient is not None:
            return np.sum(self.gradient(sites.points) * sites.directions, axis=1)
        # The ratio of the spreads of value and derivative is the length scale along the direction.
        spread = np.sqrt(
            self.kernel.variance(Sites(sites.points, 0 * sites.weights, sites.directions))
        )
        step = _STEP * np.sqrt(self.kernel.variance(Sites.at(sites.points)))
        step = np.divide(
            step, spread, out=np.full_like(step, _STEP), where=step < _LONGEST_STEP * spread
        )
        shift = step[:, None] * sites.directions
        return (self.amplitude(sites.points + shift) - self.amplitude(sites.points - shift)) / (
            2 * step
        )

    def covariance(self, a: Sites, b: Sites) -> np.ndarray:
        return self.kernel.covariance(self._unscaled(a), self._unscaled(b))

    def variance(self, sites: Sites) -> np.ndarray:
        return self.kernel.variance(self._unscaled(sites))

    def stretched(self, factor: float) -> Kernel:
        return replace(self, kernel=self.kernel.stretched(factor))

"""Kriging: what the measurements say of places between them, with no physics.

It is the rival that a fit has to beat. The residuals of one kind of value are taken as a Gaussian
process, with a Matern 3/2 field, a level that all of them share, and independent noise:

    cov(r_i, r_j) = field^2 (1 + d) exp(-d) + level^2 + noise^2 [i = j]
    d = sqrt(3) |(x_i - x_j) / lengths|

These scales maximise the residuals' likelihood (Rasmussen and Williams, 2006, chapter 5).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import OptimizeResult, minimize
from scipy.spatial.distance import cdist

from dafoam_bc.inversion.posterior import Moments

_MOST_SEARCHED = 300
"""Values that the scales are found from. Each trial costs the cube of their number."""
_MOST_KEPT = 2000
"""Values that predictions are made from. Their matrix is dense."""
_SIZES = (1e-3, 10.0)
"""The range of the field, the level and the noise, over the residuals' root mean square."""
_LENGTHS = (1e-3, 10.0)
_FIRST_LENGTHS = (0.03, 0.15, 0.75)
"""Both over the points' extent. The likelihood may have several peaks, so each start is tried."""
_FLAT = 1e-6
"""Of that extent. Points that spread less along an axis say nothing of its length."""


class Scales(NamedTuple):
    """Three standard deviations, in the residuals' unit, and the `lengths` (axes,)."""

    field: float
    level: float
    noise: float
    lengths: np.ndarray

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The covariance (n, m), less the noise, of points (n, axes) with points (m, axes)."""
        d = np.sqrt(3) * cdist(first / self.lengths, second / self.lengths)
        return self.field**2 * (1 + d) * np.exp(-d) + self.level**2


class Kriging:
    """The process, given some residuals. Of more than _MOST_KEPT, a random choice is used.

    Args:
        points: (n, axes), with n at least 1. Several may be the same.
        residuals: (n,), the measured values less the baseline's, all of one kind.
        scales: by default, the likeliest.
    """

    def __init__(
        self, points: np.ndarray, residuals: np.ndarray, scales: Scales | None = None
    ) -> None:
        self.scales = scales or likeliest_scales(points, residuals)
        self._points = points
        self._kept = _some(len(points), _MOST_KEPT)
        covariance = self._with_kept(points[self._kept])
        covariance += self.scales.noise**2 * np.eye(len(covariance))
        self._precision = cho_solve(cho_factor(covariance), np.eye(len(covariance)))
        self._weights = self._precision @ residuals[self._kept]

    def at(self, points: np.ndarray) -> Moments:
        """The residuals (m,) that would be measured at `points` (m, axes), with their noise."""
        across = self._with_kept(points)
        explained = np.sum(across @ self._precision * across, axis=1)
        left = np.maximum(self.scales.field**2 + self.scales.level**2 - explained, 0)
        return Moments(across @ self._weights, np.sqrt(left + self.scales.noise**2))

    def left_out(self, groups: np.ndarray | None = None) -> np.ndarray:
        """Predict each residual (n,) from those of the other groups, with the same scales.

        With Q the precision and a the weights, leaving out g changes a by -Q_g Q_gg^-1 a_g.

        Args:
            groups: (n,), the number of each one's group, or -1 to get NaN for it. By default each
                is a group by itself.
        """
        groups = np.arange(len(self._points)) if groups is None else groups
        found = np.full(len(groups), np.nan)
        for number in np.unique(groups[groups >= 0]):
            rows = groups == number
            own = rows[self._kept]
            columns = self._precision[:, own]
            weights = self._weights - columns @ np.linalg.solve(columns[own], self._weights[own])
            found[rows] = self._with_kept(self._points[rows]) @ weights
        return found

    def _with_kept(self, points: np.ndarray) -> np.ndarray:
        return self.scales.between(points, self._points[self._kept])


def likeliest_scales(points: np.ndarray, residuals: np.ndarray) -> Scales:
    """Those of `residuals` (n,) at `points` (n, axes), from _MOST_SEARCHED of them at most.

    The axes get lengths of their own only if that pays by Akaike's criterion: a few points would
    otherwise be fitted by chance.
    """
    some = _some(len(points), _MOST_SEARCHED)
    spans = np.ptp(points, axis=0)
    extent = float(np.linalg.norm(spans)) or 1.0
    size = float(np.sqrt(np.mean(residuals[some] ** 2))) or 1.0
    is_spread = spans > _FLAT * extent
    places = points[some][:, is_spread].T / extent
    squares = (places[:, :, None] - places[:, None]) ** 2
    values = residuals[some] / size

    def search(start: np.ndarray, squares: np.ndarray) -> OptimizeResult:
        bounds = np.log([_SIZES] * 3 + [_LENGTHS] * len(squares))
        return minimize(_cost, start, (squares, values), "L-BFGS-B", jac=True, bounds=bounds)

    starts = (np.log([0.8, 0.4, 0.3, length]) for length in _FIRST_LENGTHS)
    alike = [search(start, squares.sum(axis=0, keepdims=True)) for start in starts]
    best = min(alike, key=lambda found: found.fun)
    lengths = np.full(len(spans), np.exp(best.x[3]))
    if (more := len(squares) - 1) > 0:
        apart = search(np.append(best.x, [best.x[3]] * more), squares)
        if apart.fun + more < best.fun:
            best = apart
            lengths[is_spread] = np.exp(apart.x[3:])
    field, level, noise = size * np.exp(best.x[:3])
    return Scales(field, level, noise, extent * lengths)


def _cost(logs: np.ndarray, squares: np.ndarray, values: np.ndarray) -> tuple[float, np.ndarray]:
    """Minus the log likelihood, less a constant, and its gradient.

    Args:
        logs: of the field, the level, the noise, and then each length.
        squares: (lengths, n, n), of the distances that each length divides.
    """
    field, level, noise = np.exp(2 * logs[:3])
    parts = 3 * squares * np.exp(-2 * logs[3:, None, None])
    d = np.sqrt(parts.sum(axis=0))
    decay = field * np.exp(-d)
    smooth = (1 + d) * decay
    eye = np.eye(len(values))
    factor = cho_factor(smooth + level + noise * eye)
    weights = cho_solve(factor, values)
    # A change dK in the covariance changes the cost by the sum of W dK.
    W = (cho_solve(factor, eye) - np.outer(weights, weights)) / 2
    by_sizes = 2 * np.array([np.sum(W * smooth), level * W.sum(), noise * np.trace(W)])
    cost = values @ weights / 2 + np.log(np.diag(factor[0])).sum()
    return cost, np.append(by_sizes, np.tensordot(parts, W * decay))


def _some(count: int, most: int) -> np.ndarray:
    """The numbers of at most so many of `count` values, in order, and the same each time."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])

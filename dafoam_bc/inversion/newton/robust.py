"""A robust fit: outliers get less weight, and the data may widen the gains and each file's noise.

For a linear model, d = J w - (predictions - values) is normal with the covariance J J' + R. Let T
be the inverse of that. Then value i, when predicted from all the others, is missed by
(T d)_i / T_ii, with the variance 1 / T_ii. Outliers are found by that, and every factor is the one
that makes d likeliest. They are revised in turn until none changes.

One factor may fall below 1: that on a part of the noise which nobody stated, as the mesh's is. It
falls only as far as the data insist.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.special import ndtri

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.method import ErrorSources
from dafoam_bc.inversion.newton.evidence import FACTORS, PENALTY, penalty, widening
from dafoam_bc.inversion.newton.iterate import Iterate
from dafoam_bc.inversion.posterior import ErrorScales, Widening
from dafoam_bc.inversion.whitened import WhitenedJacobian

WIDEST_GAIN = 0.2
"""As a sigma. A larger error is a wrong unit or a wrong case, which should end in a warning."""
GUESS_FACTORS = np.geomspace(1, 0.1, 8)
"""To choose from, for the part of the noise that is only a guess."""
_GAIN_FACTORS = 40
"""To choose from: steps of 8%, for a gain that is stated as good to 1%."""
_FALSE_ALARM = 0.01
"""The chance that sound data have an outlier."""
_STILL_OUT = 0.8
"""Of the threshold, for a value that was an outlier before: else it might come and go."""
_NEARLY_WORST = 0.7
"""Of the worst new outlier's score. A lesser one may only be its neighbour, and so has to wait."""
_LARGEST_FACTOR = 1e3
"""On an outlier's noise. With more, what is left of its own variance would be lost in rounding."""
_MOST_CORRELATED = 300
"""Outliers in correlated noise, where each takes a dense column."""
_FEWEST_PEERS = 8
"""Among fewer values, none can be called the odd one, and their noise cannot be judged."""
_MOST_REVISIONS = 30
_UNCHANGED = 0.2
"""A relative change in an outlier's factor that is not worth a revision."""
_UNSEEN = 0.03
"""A singular value that adds under 1% to the noise's variance, even with the widest prior."""
_LEAST_SHARE = 1e-12
"""Of a value, that the fit cannot follow. Less is rounding."""


def robustly_weighted(current: Iterate, sources: ErrorSources, widen: bool) -> Iterate:
    """Revise the scales of the errors.

    Args:
        current: the iterate, with the scales so far.
        sources: which errors are scaled together.
        widen: whether each file's noise, and the prior, may be widened too.
    """
    stated = current.stated
    predictions = current.kept.predictions[0]
    J, w = _corrected(current)
    d = J.apply(w) - (predictions - stated.values)
    ones = np.ones(len(d))
    before = current.scales or ErrorScales(ones, ones, np.ones(stated.shared.shape[1]))
    scales = before
    prior = current.widening.prior
    # Each kind of factor waits until those before it stand, lest two explain the same misfit.
    for _ in range(_MOST_REVISIONS):
        data = scales.applied(stated)
        whitened = WhitenedJacobian.of(J, data)
        effects = _effects(J, whitened, prior)
        evidence = _Evidence(effects, d, data)
        sigma = stated.sigma * scales.noise * scales.lowered
        outliers = _outlier_factors(evidence, sources.files, sigma, scales.outliers)
        if stated.is_correlated:
            outliers[np.argsort(-outliers, kind="stable")[_MOST_CORRELATED:]] = 1
        shared = _gain_factors(evidence, sources, scales.shared, before.shared)
        noise = _noise_factors(evidence, sources.files, scales, before.noise)
        if not np.allclose(outliers, scales.outliers, rtol=_UNCHANGED):
            scales = scales._replace(outliers=outliers)
        elif (shared != scales.shared).any():
            scales = scales._replace(shared=shared)
        elif (lowered := _with_guess(scales, sources, effects, d, stated)).guess != scales.guess:
            scales = lowered
        elif not widen:
            break
        elif (noise != scales.noise).any():
            scales = scales._replace(noise=noise)
        else:
            r = data.residuals(predictions)
            last = prior
            prior = widening(whitened, w, r, current.widening, of_noise=False).prior
            if prior == last:
                break
    common = min((scales.noise[rows[0]] for rows in _large_files(sources.files)), default=1.0)
    return replace(current, scales=scales, widening=Widening(prior, float(common)))


def _corrected(current: Iterate) -> tuple[Jacobian, np.ndarray]:
    """The Jacobian with its secants, and the kept coefficients, in the subspace that matters."""
    jacobian = current.jacobian
    remainders, right = current.secants.correction
    subspace = jacobian.subspace.including(right)
    reduced = remainders.T @ subspace.coordinates(right)
    reduced[:, : jacobian.reduced.shape[1]] += jacobian.reduced
    return Jacobian(reduced), subspace.coordinates(current.kept.coefficients[0])


def _effects(J: Jacobian, whitened: WhitenedJacobian, prior: float) -> np.ndarray:
    """What independent draws of the widened prior do to the predictions, (K, n)."""
    hessian = whitened.hessian
    seen = hessian.s > _UNSEEN
    return J.apply(hessian.Vt[seen]).T * np.where(hessian.s[seen] > 1, prior, 1)


class _Evidence:
    """The distribution of `d` (K,), which is the `effects` (K, n) of n draws plus the errors.

    Once the noise is whitened, T = I - H H'.
    """

    def __init__(self, effects: np.ndarray, d: np.ndarray, data: Data) -> None:
        self.root = sparse.csr_array(data.root)
        self.shared = (self.root @ data.shared).toarray()
        design = np.hstack([data.root @ effects, self.shared, (self.root @ data.apart).toarray()])
        factor = cholesky(np.eye(design.shape[1]) + design.T @ design, lower=True)
        self.H = solve_triangular(factor, design.T, lower=True).T
        self._d = self.root @ d
        self._log_determinant = 2 * (np.log(factor.diagonal()).sum() + np.log(data.sigma).sum())

    @property
    def cost(self) -> float:
        """Minus twice the log likelihood of d, but for a constant."""
        return float(self._log_determinant + self._d @ self.residuals)

    def T(self, whitened: np.ndarray) -> np.ndarray:
        return whitened - self.H @ (self.H.T @ whitened)

    @cached_property
    def residuals(self) -> np.ndarray:
        """What the fit leaves of each whitened value, (K,)."""
        return self.T(self._d)


def _outlier_factors(
    evidence: _Evidence, files: np.ndarray, sigma: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """Find the factors (K,) on `sigma` that make each outlier's miss one standard deviation.

    Args:
        evidence: under the present factors.
        files: (K,), the number of each value's file, or -1 if it can be no outlier.
        sigma: (K,), each value's noise were it no outlier, in its own unit.
        factors: (K,), the present ones.
    """
    precision = evidence.root.power(2).sum(axis=0)
    own = precision - np.sum((evidence.root.T @ evidence.H) ** 2, axis=1)
    own = np.maximum(own, _LEAST_SHARE * precision)
    misses = evidence.root.T @ evidence.residuals / own
    # The variance of each miss, were that value no outlier.
    variances = np.maximum(1 / own - (factors**2 - 1) * sigma**2, _LEAST_SHARE * sigma**2)
    scores = np.abs(misses) / np.sqrt(variances)

    # If all of a file's values miss, it is the noise or the prior that is too narrow.
    in_files = np.flatnonzero(files >= 0)
    scatter = np.full(len(files), np.inf)
    for rows in [in_files, *_large_files(files)]:
        if len(rows) >= _FEWEST_PEERS:
            scatter[rows] = max(np.median(scores[rows]) / ndtri(0.75), 1)
    scores /= scatter * -ndtri(_FALSE_ALARM / (2 * len(scores)))

    was_out = factors > 1
    worst = scores[~was_out].max(initial=0)
    is_out = scores > np.where(was_out, _STILL_OUT, max(1, _NEARLY_WORST * worst))
    extra = np.where(is_out, misses**2 - variances, 0)
    return np.minimum(np.sqrt(1 + extra / sigma**2), _LARGEST_FACTOR)


def lowered_noise(guessed: np.ndarray, factor: float) -> np.ndarray:
    """The factors (K,) on the whole noise, when a part of it is lowered.

    Args:
        guessed: (K,), the share of each value's variance that is only a guess.
        factor: on the standard deviation of that part.
    """
    return np.sqrt(1 - guessed * (1 - factor**2))


def _with_guess(
    scales: ErrorScales, sources: ErrorSources, effects: np.ndarray, d: np.ndarray, stated: Data
) -> ErrorScales:
    """With the largest factor on the guess that the data do not rule out."""
    if not sources.guessed.any():
        return scales
    tried = [
        scales._replace(guess=np.array([each]), lowered=lowered_noise(sources.guessed, each))
        for each in GUESS_FACTORS
    ]
    costs = np.array([_Evidence(effects, d, each.applied(stated)).cost for each in tried])
    return tried[int(np.argmax(costs <= costs.min() + PENALTY))]


def _gain_factors(
    evidence: _Evidence, sources: ErrorSources, factors: np.ndarray, before: np.ndarray
) -> np.ndarray:
    """One factor for all the gains of a kind, as (errors,)."""
    factors = factors.copy()
    for kind in np.unique(sources.gains[sources.gains >= 0]):
        own = np.flatnonzero(sources.gains == kind)
        patterns = evidence.shared[:, own]
        s, vectors = np.linalg.eigh(patterns.T @ evidence.T(patterns))
        along = (evidence.residuals @ patterns @ vectors) ** 2
        # Adding x Y Y' to the covariance adds sum(log(1 + x s) - x along / (1 + x s)) to the cost.
        tried = np.geomspace(1, max(WIDEST_GAIN / sources.sigmas[own].max(), 1), _GAIN_FACTORS)
        x = (tried[:, None] / factors[own[0]]) ** 2 - 1
        growth = np.maximum(1 + x * s, _LEAST_SHARE)
        cost = np.sum(np.log(growth) - x * along / growth, axis=1)
        factors[own] = tried[np.argmin(cost + penalty(tried, before[own[0]]))]
    return factors


def _noise_factors(
    evidence: _Evidence, files: np.ndarray, scales: ErrorScales, before: np.ndarray
) -> np.ndarray:
    """One factor for each file, as (K,), by MacKay's fixed point."""
    factors = scales.noise.copy()
    unfitted = np.maximum(1 - np.sum(evidence.H**2, axis=1), _LEAST_SHARE)
    for rows in _large_files(files):
        sound = rows[scales.outliers[rows] == 1]
        squares = factors[rows[0]] ** 2 * np.sum(evidence.residuals[sound] ** 2)
        cost = unfitted[sound].sum() * np.log(FACTORS**2) + squares / FACTORS**2
        factors[rows] = FACTORS[np.argmin(cost + penalty(FACTORS, before[rows[0]]))]
    return factors


def _large_files(files: np.ndarray) -> list[np.ndarray]:
    """The rows of each file that has enough of them."""
    numbers, counts = np.unique(files[files >= 0], return_counts=True)
    return [np.flatnonzero(files == number) for number in numbers[counts >= _FEWEST_PEERS]]

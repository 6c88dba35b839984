"""Learning all the scales of the error model together, from one evidence.

They are those that make the gap likeliest, beside each one's own prior about 1.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.gap import Gap
from dafoam_bc.inversion.method import LinearFit
from dafoam_bc.inversion.outliers import with_outliers
from dafoam_bc.inversion.terms import Scale, Scales

_INSISTENCE = 4.0
"""In twice the log likelihood, for a scale with no prior to leave 1. Chance gives as much in one
run of forty. Half as much keeps it away, lest it come and go."""
_MOST_VALUES = 20_000
"""That count, as each trial costs in proportion. Of more, each file has an equal say."""
_LEVEL = 0.05
"""A slope of the cost by a scale's logarithm that leaves the scale within 1% of its best."""
_MOST_ROUNDS = 4
"""Of learning the scales, with new outliers."""


def learnt(fit: LinearFit, stated: Data, scales: Scales) -> Scales:
    """Revise the `scales` so far, and their outliers, by a linear `fit` of the `stated` data."""
    if not scales.model.learns:
        return scales
    gap = Gap.of(fit, stated, scales)
    # The outliers come first, lest a scale grow to explain them.
    revised = with_outliers(gap, scales)
    for _ in range(_MOST_ROUNDS):
        scales = _likeliest(gap, revised)
        if (revised := with_outliers(gap, scales)) is scales:
            break
    return revised


def _likeliest(gap: Gap, scales: Scales) -> Scales:
    if not (free := scales.model.free_scales):
        return scales
    evidence = Evidence(gap, scales)
    best = _search(evidence, scales, free)

    def is_needless(scale: Scale) -> bool:
        if np.isfinite(scale.spread) or best.factors[scale.name] == 1:
            return False
        without = replace(best, factors={**best.factors, scale.name: 1.0})
        was_moved = scales.factors.get(scale.name, 1) != 1
        needed = _INSISTENCE / 2 if was_moved else _INSISTENCE
        return evidence.cost(without)[0] - evidence.cost(best)[0] < needed

    if not (needless := list(filter(is_needless, free))):
        return best
    best = replace(best, factors={**best.factors, **{each.name: 1.0 for each in needless}})
    moved = [each for each in free if best.factors[each.name] != 1 or np.isfinite(each.spread)]
    return _search(evidence, best, moved) if moved else best


def _search(evidence: "Evidence", start: Scales, free: list[Scale]) -> Scales:
    """Minimise the cost over the `free` scales."""
    names = [each.name for each in free]
    precisions = np.array([each.spread**-2 for each in free])

    def scales_at(logs: np.ndarray) -> Scales:
        moved = dict(zip(names, np.exp(logs).tolist(), strict=True))
        return replace(start, factors={**start.factors, **moved})

    def cost(logs: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = evidence.cost(scales_at(logs))
        return value + precisions @ logs**2, [slopes[n] for n in names] + 2 * precisions * logs

    found = minimize(
        cost,
        np.log([start.factors.get(name, 1.0) for name in names]),
        jac=True,
        method="L-BFGS-B",
        bounds=np.log([(each.lowest, each.highest) for each in free]),
        options={"gtol": _LEVEL},
    )
    return scales_at(found.x)


class Evidence:
    """The likelihood of a `gap` under any scales. Outliers keep their errors from `scales`."""

    def __init__(self, gap: Gap, scales: Scales) -> None:
        stated = gap.stated
        fitted = scales.applied(stated)
        self._gap = gap
        self._of_outliers = fitted.sigma**2 - (scales.on_noise(stated) * stated.sigma) ** 2
        # Each whitened value is independent of the others, so any of them can be left out.
        self._counted = _some(np.broadcast_to(scales.model.files, len(gap.d)))
        decorrelator = (stated.root @ sparse.diags_array(stated.sigma))[self._counted]
        self._rows = rows = np.flatnonzero(abs(decorrelator).sum(axis=0))
        self._decorrelator = decorrelator[:, rows]
        self._causes = np.hstack(
            [gap.effects[rows], stated.shared[rows].toarray(), fitted.apart[rows].toarray()]
        )

    def cost(self, scales: Scales) -> tuple[float, dict[str, float]]:
        """Minus twice the log likelihood, but for a constant; and its slope by each log scale."""
        gap = self._gap
        rows = self._rows
        count = gap.effects.shape[1]
        sigma = np.sqrt((scales.on_noise(gap.stated) * gap.stated.sigma) ** 2 + self._of_outliers)
        others = np.ones(self._causes.shape[1] - count)
        others[: gap.stated.shared.shape[1]] = scales.on_shared(gap.stated)
        L = block_diag(cholesky(gap.covariance(scales), lower=True), np.diag(others))

        # In sigmas, d = E x + noise, where x is standard normal. Whitened, that is r = A x + noise.
        E = self._causes @ L / sigma[rows, None]
        d = gap.d[rows] / sigma[rows]
        A = self._decorrelator @ E
        r = self._decorrelator @ d
        factor = cholesky(np.eye(len(L)) + A.T @ A, lower=True)
        C = cho_solve((factor, True), np.eye(len(L)))
        x = cho_solve((factor, True), r @ A)
        left = r - A @ x
        log_determinant = 2 * (np.log(factor.diagonal()).sum() + np.log(sigma[self._counted]).sum())

        # A change dS in the causes' covariance L L' changes the cost by the sum of W dS.
        W = np.eye(len(L)) - C - np.outer(x, x)
        W = solve_triangular(L, W, lower=True, trans="T")
        W = solve_triangular(L, W.T, lower=True, trans="T")
        by_log_sigma = np.zeros(len(sigma))
        by_log_sigma[self._counted] = 2
        by_log_sigma[rows] -= 2 * np.sum(E @ C * (self._decorrelator.T @ A), axis=1)
        by_log_sigma[rows] -= 2 * (self._decorrelator.T @ left) * (d - E @ x)
        by_variance = by_log_sigma / (2 * sigma**2)

        slopes: dict[str, float] = defaultdict(float)
        for term in scales.model.terms:
            by_square = np.sum(by_variance[term.rows] * term.variances)
            by_square += W.diagonal()[count + term.shared].sum()
            if term in gap.grams:
                by_square += np.sum(W[:count, :count] * gap.grams[term])
            slopes[term.scale.name] += 2 * scales.of(term) ** 2 * by_square
        return float(log_determinant + x @ x + left @ left), slopes


def _some(files: np.ndarray) -> np.ndarray:
    """The numbers of the values that count, in order, and the same each time."""
    order = np.random.default_rng(0).permutation(len(files))
    places = np.empty(len(files), int)
    for number in np.unique(files):
        own = order[files[order] == number]
        places[own] = np.arange(len(own))
    return np.sort(np.argsort(places, kind="stable")[:_MOST_VALUES])

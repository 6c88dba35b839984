"""An update for too few members: one that is not confined to the directions that they span.

An ensemble's own covariance has fewer directions than it has members. Many values inform them all,
and the spread collapses. Here the members only teach the Jacobian J, and each iteration draws new
ones, which teach it new directions. The update is localised to the directions that J has learnt:
along each, what J fails to predict of members that it has not seen counts as noise.
"""

from typing import NamedTuple

import numpy as np

from dafoam_bc.inversion.data import TINY
from dafoam_bc.inversion.ensemble.sensitivity import Sensitivity
from dafoam_bc.inversion.ensemble.update import Ensemble, Memory
from dafoam_bc.inversion.hessian import Hessian
from dafoam_bc.inversion.sampling import standard_ensemble

BATCHES_KEPT = 4
"""Earlier ones that J is fitted to. Still older ones are far from the posterior."""
_FOLDS = 5
"""Each fifth of the members is predicted from the rest."""
_FEW_VALUES = 10
"""No ensemble that is of any use collapses on so few."""
_NEARLY_ALL = 0.9
"""Past this, the rest of the data is not worth an ensemble of its own."""


def are_too_few(members: int, modes: int, values: int) -> bool:
    """Whether the data may inform more than half the directions of an ensemble that lacks some."""
    return modes >= members and values > max(members / 2, _FEW_VALUES)


def must_explore(solved: Ensemble) -> bool:
    members, modes = solved.coefficients.shape
    return are_too_few(members, modes, solved.residuals.shape[1])


def next_total(residuals: np.ndarray, done: float, iterations_left: int) -> float:
    """The share of the data to have assimilated after the next update.

    Args:
        residuals: (members, K), in sigmas.
        done: the share so far.
        iterations_left: the updates in which to reach 1, this one included.
    """
    # It grows by 1 / mean(r^2), or by what a geometric rise to one in the iterations left needs.
    left = max(iterations_left, 1)
    controlled = done + 1 / max(float(np.mean(residuals**2)), TINY)
    geometric = done ** (1 - 1 / left)  # with one update left, that is 1 even from 0
    total = max(controlled, geometric)
    return 1.0 if total > _NEARLY_ALL else total


class Explored(NamedTuple):
    """New `members` (members, M), the draws of the prior that they come from, and the `memory`."""

    members: np.ndarray
    prior_draws: np.ndarray
    memory: Memory


def explore(solved: Ensemble, memory: Memory, total: float) -> Explored:
    """Refit J, and draw new members from the posterior that it gives.

    Args:
        solved: the latest members.
        memory: the last `Explored`'s, or empty.
        total: the share of the data to assimilate, from 0 to 1.
    """
    w = solved.coefficients[solved.good]
    r = solved.residuals[solved.good]
    variances = solved.variances
    X = memory.get("inputs", w[:0])
    Y = memory.get("outputs", r[:0])
    J = Sensitivity.from_arrays(memory) if len(X) else Sensitivity.zero(r.shape[1], w.shape[1])

    missed = np.empty_like(r)
    for fold in range(min(_FOLDS, len(w))):
        own = np.arange(len(w)) % _FOLDS == fold
        dw = w - w[~own].mean(axis=0)
        dr = r - r[~own].mean(axis=0)
        inputs = np.vstack([X, dw[~own]])
        outputs = np.vstack([Y, dr[~own]])
        missed[own] = dr[own] - J.apply_refitted(inputs, outputs, variances, dw[own])
    X = np.vstack([X, w - w.mean(axis=0)])
    Y = np.vstack([Y, r - r.mean(axis=0)])
    J = J.refitted(X, Y, variances, rank=2 * (BATCHES_KEPT + 1) * len(solved.good))

    # Along each of J's directions, d = s w + noise, where d = U'(J mean(w) - mean(r)).
    noise = np.sqrt(1 / total + np.mean((missed @ J.U) ** 2, axis=0))
    s = J.s / noise
    d = (J(w.mean(axis=0)) - r.mean(axis=0)) @ J.U / noise
    draws = standard_ensemble(solved.rng, *solved.coefficients.shape)
    members = (s * d / (1 + s**2)) @ J.Vt + Hessian(s, J.Vt).inverse_sqrt(draws)
    kept = slice(-BATCHES_KEPT * len(draws), None)
    learnt = {**J.arrays(), "inputs": X[kept], "outputs": Y[kept], "assimilated": np.array(total)}
    return Explored(members, draws, learnt)

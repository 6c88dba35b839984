"""Levenberg-Marquardt ensemble randomised maximum likelihood (after Chen and Oliver, 2013).

Each member minimises |w - w_prior|^2 + |r(w) - noise|^2, with its own draws of the prior and of
the noise. The members share one Jacobian J of the residuals r, but each takes or declines its own
step. With too few members, the first updates are those of `exploring.py`, which learn J.
"""

import math

import numpy as np

from dafoam_bc.inversion.data import TINY, rms
from dafoam_bc.inversion.ensemble.exploring import BATCHES_KEPT, explore, must_explore, next_total
from dafoam_bc.inversion.ensemble.sensitivity import Sensitivity
from dafoam_bc.inversion.ensemble.update import Ensemble, Memory, Proposal, ensemble_method
from dafoam_bc.inversion.hessian import DAMPINGS, informed_directions
from dafoam_bc.inversion.sampling import standard_ensemble

_LARGEST_FALL = 0.1
"""A step aims to leave at least this share of the misfit that can be removed, as J is local."""
_LONGEST_STEP = 2.0
"""In standard deviations of the prior, over the whole field. Beyond it the model may not solve."""
_SETTLED = 0.25
"""Members within this squared distance, in posterior variances, of their minima are done."""
_STALLED = 1.0
"""If they stop improving further away than this, the method has not converged."""
_SOLVER_FLOOR = 0.01
"""Of the members' mean squared spread. In a smaller change, the solver's error outweighs J's."""


def enrml(solved: Ensemble, memory: Memory) -> Proposal:
    """Keep each step that lowered its member's objective, refit J, and propose the next steps.

    Args:
        solved: the members at the ends of the last steps.
        memory: as in `_first_memory`; empty at first.
    """
    if left := _left_to_explore(solved, memory):
        return _exploring(solved, memory, left)
    if "noise" not in memory:
        memory = _first_memory(solved) | memory
    if solved.retrying:
        memory = memory | {"stride": np.ones(len(solved.good)), "gained": np.array(np.inf)}
    tried = solved.coefficients
    prior_draws = memory["anchors"]
    noise = memory["noise"]

    before = memory["objective"]
    with np.errstate(invalid="ignore"):
        objective = np.sum((tried - prior_draws) ** 2, axis=1)
        objective += np.sum((solved.residuals - noise) ** 2, axis=1)
        taken = solved.good & (objective <= before)
    w = np.where(taken[:, None], tried, memory["members"])
    residuals = np.where(taken[:, None], solved.residuals, memory["residuals"])
    objective = np.where(taken, objective, before)
    known = np.isfinite(objective)
    J = _refitted(solved, memory, w[known], residuals[known])

    # A member that has never been solved is drawn anew, and starts from what the others suggest.
    prior_draws = np.where(known[:, None], prior_draws, solved.rng.standard_normal(w.shape))
    w = np.where(known[:, None], w, prior_draws)
    guess = residuals[known].mean(axis=0) + J(w - w[known].mean(axis=0))
    r = np.where(known[:, None], residuals, guess) - noise

    step, gradient, damping = _damped_steps(J, w - prior_draws, r, known)
    size = np.sqrt(np.average(step**2, axis=1, weights=solved.variances))
    step /= np.maximum(size / _LONGEST_STEP, 1)[:, None]
    # A member halves its stride when a step is declined, and doubles it again when one is taken.
    stride = np.where(taken | ~known, np.minimum(2 * memory["stride"], 1), memory["stride"] / 2)

    # The objective can still fall by g' (I + S^2)^-1 g, with g the gradient.
    informed = max(informed_directions(J.s), 1.0)
    remaining = np.mean(np.sum(gradient[known] ** 2 / (1 + J.s**2), axis=1)) / informed
    both = np.isfinite(before)
    reduction = np.mean(before[both] - objective[both]) / informed if both.any() else np.inf
    stuck = max(reduction, float(memory["gained"])) < _SETTLED

    return Proposal(
        w + stride[:, None] * step,
        converged=bool(solved.iteration > 0 and remaining < (_STALLED if stuck else _SETTLED)),
        stalled=bool(stuck and remaining >= _STALLED),
        # Damping acts as a larger noise, which is trusted up to half the misfit that will be left.
        inflation=max(1.0, min(np.sqrt(1 + damping), rms(r + J(step)) / 2)),
        memory={
            **J.arrays(),
            "anchors": prior_draws,
            "noise": noise,
            "members": w,
            "residuals": residuals,
            "objective": objective,
            "stride": stride,
            "gained": np.array(reduction),
        },
        declined=~taken,
    )


def _damped_steps(
    J: Sensitivity, from_prior: np.ndarray, r: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Levenberg-Marquardt: solve ((1 + damping) I + J'J) step = -(w - w_prior + J'r).

    With J = U S V', the system is diagonal along V, and only the prior acts across it.

    Args:
        J: (K, M), in sigmas.
        from_prior: (members, M), w - w_prior.
        r: (members, K), the residuals less each member's noise, in sigmas.
        known: (members,) booleans, those that have been solved. They decide the damping.

    Returns:
        The steps (members, M), the gradients along V (members, rank), and the damping.
    """
    along = from_prior @ J.Vt.T
    across = from_prior - along @ J.Vt
    gradient = along + r @ J.U * J.s
    damping = _damping(gradient[known], J.s)
    step = -(gradient / (1 + damping + J.s**2)) @ J.Vt - across / (1 + damping)
    return step, gradient, damping


def _exploring(solved: Ensemble, memory: Memory, updates_left: int) -> Proposal:
    done = float(memory.get("assimilated", 0))
    total = next_total(solved.residuals[solved.good], done, updates_left)
    members, draws, learnt = explore(solved, memory, total)
    learnt |= {"anchors": draws, "to_explore": np.array(updates_left - 1)}
    return Proposal(members, converged=False, inflation=max(1.0, total**-0.5 / 2), memory=learnt)


def _left_to_explore(solved: Ensemble, memory: Memory) -> int:
    """Updates, this one included: enough to see every mode, but no more than half of the run."""
    if memory or not must_explore(solved):
        return int(memory.get("to_explore", 0))
    members, modes = solved.coefficients.shape
    return min(math.ceil(modes / (members - 1)), BATCHES_KEPT, solved.max_iterations // 2)


def _first_memory(solved: Ensemble) -> Memory:
    """Run folders store these names. "anchors" are the draws of the prior."""
    members, values = solved.residuals.shape
    return {
        **Sensitivity.zero(values, len(solved.variances)).arrays(),
        "anchors": solved.coefficients,
        "noise": standard_ensemble(solved.rng, members, values, solved.coefficients),
        "members": solved.coefficients,
        "residuals": np.zeros_like(solved.residuals),
        "objective": np.full(members, np.inf),
        "stride": np.ones(members),
        "gained": np.array(np.inf),
    }


def _refitted(
    solved: Ensemble, memory: Memory, w: np.ndarray, residuals: np.ndarray
) -> Sensitivity:
    """Fit J to the differences between members, and to what each one's latest step did."""
    moved = solved.good & np.isfinite(memory["objective"])
    inputs = np.vstack([w - w.mean(axis=0), (solved.coefficients - memory["members"])[moved]])
    outputs = np.vstack(
        [residuals - residuals.mean(axis=0), (solved.residuals - memory["residuals"])[moved]]
    )
    # The error of a linear fit grows with the size of the change, so large ones count for less.
    sizes = np.sum(inputs**2, axis=1, keepdims=True)
    weights = (sizes + _SOLVER_FLOOR * np.mean(sizes[: len(w)]) + TINY) ** -0.5
    earlier = Sensitivity.from_arrays(memory)
    return earlier.refitted(weights * inputs, weights * outputs, solved.variances)


def _damping(gradient: np.ndarray, s: np.ndarray) -> float:
    """Find the least damping whose step leaves `_LARGEST_FALL` of what can be removed.

    Args:
        gradient: (members, rank), along J's right singular vectors.
        s: (rank,), its singular values.
    """
    # Along each direction, a step leaves (damping / (1 + damping + s^2))^2 of it.
    removable = np.mean(gradient**2, axis=0) / (1 + s**2)
    left = (DAMPINGS[:, None] / (1 + DAMPINGS[:, None] + s**2)) ** 2 @ removable
    informed = informed_directions(s)
    wanted = _LARGEST_FALL * removable.sum() - informed
    if wanted < informed:  # as little as the noise: go all the way
        return 0.0
    return float(DAMPINGS[min(np.searchsorted(left, wanted), len(DAMPINGS) - 1)])


METHOD = ensemble_method(enrml)

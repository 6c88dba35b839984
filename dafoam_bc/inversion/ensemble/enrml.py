"""Levenberg-Marquardt ensemble randomised maximum likelihood (after Chen and Oliver, 2013).

Member j minimises |w - anchor_j|^2 + |residual(w) - noise_j|^2, with its own draws of the prior
and of the noise. The members share one sensitivity, but each takes or declines its own step.
"""

import numpy as np

from dafoam_bc.inversion.data import rms
from dafoam_bc.inversion.ensemble.sampling import standard_ensemble
from dafoam_bc.inversion.ensemble.sensitivity import Sensitivity
from dafoam_bc.inversion.ensemble.update import Memory, Round, Step

_LARGEST_FALL = 0.1
"""A step aims to leave at least this share of the misfit that can be removed."""
_LONGEST_STEP = 2.0
"""In standard deviations of the prior, over the whole field. Beyond it the model may not solve."""
_SETTLED = 0.25
"""Members within this squared distance, in posterior variances, of their minima are done."""
_DAMPINGS = np.concatenate([[0], np.logspace(-1, 24, 151)])


def enrml(solved: Round, memory: Memory) -> Step:
    tried, good = solved.coefficients, solved.good
    memory = memory or _first_memory(solved)
    anchors, noise, before = memory["anchors"], memory["noise"], memory["objective"]

    with np.errstate(invalid="ignore"):
        objective = np.sum((tried - anchors) ** 2, 1) + np.sum((solved.residuals - noise) ** 2, 1)
        taken = good & (objective <= before)
    members = np.where(taken[:, None], tried, memory["members"])
    residuals = np.where(taken[:, None], solved.residuals, memory["residuals"])
    objective = np.where(taken, objective, before)
    known = np.isfinite(objective)
    sensitivity = _learn(solved, memory, members[known], residuals[known])

    # A member that has never been solved is drawn anew, and starts from what the others suggest.
    anchors = np.where(known[:, None], anchors, solved.rng.standard_normal(anchors.shape))
    members = np.where(known[:, None], members, anchors)
    guess = residuals[known].mean(axis=0) + sensitivity(members - members[known].mean(axis=0))
    gaps = np.where(known[:, None], residuals, guess) - noise
    singular, right = sensitivity.singular, sensitivity.right
    drift = members - anchors
    informed = drift @ right.T
    gradient = informed + gaps @ sensitivity.left * singular
    damping = _damping(gradient[known], singular)
    step = -(gradient / (1 + damping + singular**2)) @ right - (drift - informed @ right) / (
        1 + damping
    )
    stride = np.where(taken | ~known, np.minimum(2 * memory["stride"], 1), memory["stride"] / 2)

    size = np.sqrt(np.average(step**2, axis=1, weights=solved.variances))
    step /= np.maximum(size / _LONGEST_STEP, 1)[:, None]

    freedom = max(float(np.sum(singular**2 / (1 + singular**2))), 1.0)
    to_gain = np.mean(np.sum(gradient[known] ** 2 / (1 + singular**2), axis=1)) / freedom
    compared = np.isfinite(before)
    gained = np.mean(before[compared] - objective[compared]) / freedom if compared.any() else np.inf
    stuck = max(gained, float(memory["gained"])) < _SETTLED
    converged = solved.iteration > 0 and (to_gain < _SETTLED or stuck)

    expected = rms(gaps + sensitivity(step))
    return Step(
        members + stride[:, None] * step,
        bool(converged),
        max(1.0, min(np.sqrt(1 + damping), expected / 2)),
        {
            **memory,
            **vars(sensitivity),
            "anchors": anchors,
            "members": members,
            "residuals": residuals,
            "objective": objective,
            "stride": stride,
            "gained": np.array(gained),
        },
        declined=~taken,
    )


def _first_memory(solved: Round) -> Memory:
    count, observations = solved.residuals.shape
    return {
        **vars(Sensitivity.unknown(observations, len(solved.variances))),
        "anchors": solved.coefficients,
        "noise": standard_ensemble(solved.rng, count, observations, solved.coefficients),
        "members": solved.coefficients,
        "residuals": np.zeros_like(solved.residuals),
        "objective": np.full(count, np.inf),
        "stride": np.ones(count),
        "gained": np.array(np.inf),
    }


def _learn(
    solved: Round, memory: Memory, members: np.ndarray, residuals: np.ndarray
) -> Sensitivity:
    """Fit to the differences between members, and to what each one's latest step did."""
    moved = solved.good & np.isfinite(memory["objective"])
    across = members - members.mean(axis=0)
    inputs = np.vstack([across, (solved.coefficients - memory["members"])[moved]])
    outputs = np.vstack(
        [residuals - residuals.mean(axis=0), (solved.residuals - memory["residuals"])[moved]]
    )
    # The error of a linear fit grows with the size of the change, from a floor set by the solver.
    sizes = np.sum(inputs**2, axis=1, keepdims=True)
    weights = (sizes + 0.01 * np.mean(sizes[: len(across)]) + 1e-300) ** -0.5
    earlier = Sensitivity(memory["left"], memory["singular"], memory["right"])
    return earlier.refitted(weights * inputs, weights * outputs, solved.variances)


def _damping(gradient: np.ndarray, singular: np.ndarray) -> float:
    """The least damping with which the step does not try for too much at once."""
    removable = np.mean(gradient**2, axis=0) / (1 + singular**2)
    left = (_DAMPINGS[:, None] / (1 + _DAMPINGS[:, None] + singular**2)) ** 2 @ removable
    freedom = np.sum(singular**2 / (1 + singular**2))
    wanted = _LARGEST_FALL * removable.sum() - freedom
    if wanted < freedom:  # as little as the noise: go all the way
        return 0.0
    return float(_DAMPINGS[min(np.searchsorted(left, wanted), len(_DAMPINGS) - 1)])

"""Solving the best step within the trust region, judging it, and choosing the next radius."""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.inversion.data import TINY, rms
from dafoam_bc.inversion.model import Members
from dafoam_bc.inversion.newton.iterate import Iterate

_GOOD_RATIO = 0.5
"""Of the actual reduction to the predicted one. Above it, the radius is twice the step."""
_POOR_RATIO = 0.25
"""Below it, the radius is half the step."""
_LEAST_CHANGE = 0.5
"""In sigmas. The mismatch in a smaller change is given as a share of this, as a solver's own
error would swamp it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class TrialStep:
    """A `step` (M,) of the coefficients, and the member that was `solved` at its end.

    Attributes:
        reduction: of the objective, or infinity if the step is declined.
        radius: of the next trust region.
        expected: (K,), the change in the residuals that was predicted, in sigmas.
        remainder: (K,), the real change in the predictions less the linearisation's own guess.
        mismatch: that remainder over the real change, both in sigmas. None if the solve failed.
    """

    step: np.ndarray
    solved: Members
    is_taken: bool
    reduction: float
    radius: float
    expected: np.ndarray
    remainder: np.ndarray
    mismatch: float | None


def try_step(current: Iterate) -> TrialStep:
    """Choose a step from the `current` iterate, and run the model once, at its end."""
    kept = current.kept
    data = current.data
    subproblem = current.subproblem()
    scaled_step, expected = subproblem.solve(current.radius)
    step = current.prior * scaled_step
    guess = current.change(step)
    solved = current.model.predict(kept.coefficients + step, near=kept)

    residuals = data.residuals(solved.predictions[0])
    reduction = subproblem.reduction(scaled_step, residuals - subproblem.r)
    is_taken = bool(solved.good[0] and reduction > 0)
    ratio = reduction / max(subproblem.reduction(scaled_step, expected), TINY) if is_taken else 0.0

    real = solved.predictions[0] - kept.predictions[0]
    mismatch = None
    if solved.good[0]:
        mismatch = rms(data.whitened(real - guess)) / max(rms(data.whitened(real)), _LEAST_CHANGE)
    return TrialStep(
        step=step,
        solved=solved,
        is_taken=is_taken,
        reduction=reduction if is_taken else np.inf,
        radius=_next_radius(current.radius, subproblem.size(scaled_step), ratio),
        expected=expected,
        remainder=real - guess,
        mismatch=mismatch,
    )


def _next_radius(radius: float, step_size: float, ratio: float) -> float:
    if ratio > _GOOD_RATIO:
        return max(radius, 2 * step_size)
    return step_size / 2 if ratio < _POOR_RATIO else radius

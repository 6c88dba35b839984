"""Solving the best step within the trust region, and judging it."""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.inversion.data import TINY, rms
from dafoam_bc.inversion.model import Members
from dafoam_bc.inversion.newton.iterate import Iterate

_GOOD_GAIN, _POOR_GAIN = 0.5, 0.25
"""Shares of the promised fall in the objective, past which the radius doubles or halves."""
_LEAST_CHANGE = 0.5
"""In sigmas. The mismatch in a smaller change is given as a share of this, as a solver's own
error would swamp it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """A `move` (M,) of the coefficients, and the member that was `solved` at its end.

    Attributes:
        gain: the fall in the objective, or infinity if the step is declined.
        radius: of the next trust region.
        expected: (K,), the change in the residuals that was predicted.
        surprise: (K,), the real change in the predictions less the linearisation's own guess.
        mismatch: that surprise over the real change, both in sigmas. None if the solve failed.
    """

    move: np.ndarray
    solved: Members
    is_taken: bool
    gain: float
    radius: float
    expected: np.ndarray
    surprise: np.ndarray
    mismatch: float | None


def try_step(here: Iterate) -> Step:
    wider, kept, data = here.widening.for_fitting, here.kept, here.data
    search = here.search(wider)
    step, expected = search.best(here.radius)
    move = wider.prior * step
    guess = here.change(move)
    solved = here.model.predict(kept.coefficients + move, near=kept)

    gain = search.gain(step, data.residuals(solved.predictions[0]) / wider.noise - search.r)
    is_taken = bool(solved.good[0] and gain > 0)
    borne_out = gain / max(search.gain(step, expected), TINY) if is_taken else 0.0
    radius = here.radius
    if borne_out > _GOOD_GAIN:
        radius = max(radius, 2 * search.size(step))
    elif borne_out < _POOR_GAIN:
        radius = search.size(step) / 2

    real = solved.predictions[0] - kept.predictions[0]
    mismatch = None
    if solved.good[0]:
        mismatch = rms(data.whitened(real - guess)) / max(rms(data.whitened(real)), _LEAST_CHANGE)
    return Step(
        move=move,
        solved=solved,
        is_taken=is_taken,
        gain=gain if is_taken else np.inf,
        radius=radius,
        expected=wider.noise * expected,
        surprise=real - guess,
        mismatch=mismatch,
    )

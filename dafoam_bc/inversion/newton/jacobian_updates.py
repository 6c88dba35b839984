"""After a solve: whether to keep the Jacobian, correct it by a secant update, or make it anew."""

from dataclasses import replace

import numpy as np

from dafoam_bc.inversion.hessian import informed_directions
from dafoam_bc.inversion.newton.iterate import FIRST_RADIUS, Iterate
from dafoam_bc.inversion.newton.secants import SecantPairs
from dafoam_bc.inversion.newton.trust_region import TrialStep

_POOR_MATCH = 0.1
"""A larger mismatch gives a secant pair."""
_OVERSHOOT = 3
"""Times the change that was expected. A larger remainder says nothing of the slope at the start."""
_STALE_MATCH = 0.2
"""A costly Jacobian that does better than this is as good as a new one would be."""
_NEAR = 0.5
"""From the anchor, in the prior's standard deviations for each informed direction. Within this the
Jacobian has hardly changed, so a new one would miss as much."""
_FAR = 2.0
"""Past this it has changed, whatever one step shows."""
_DIRECTIONS = 6
"""To be solved for. Together they cost about as much as two linearisations."""
_LONGEST_DIFFERENCE = 2.0
"""The step along one of them, in standard deviations of the prior."""


def after_step(current: Iterate, trial: TrialStep) -> Iterate:
    """Move to the end of a step, if it was taken, and update the Jacobian by it."""
    current = replace(current, radius=trial.radius)
    return _after_taken(current, trial) if trial.is_taken else _after_declined(current, trial)


def _after_taken(start: Iterate, trial: TrialStep) -> Iterate:
    is_costly = start.linearisation.is_costly
    is_poor = (trial.mismatch or 0) > _POOR_MATCH
    end = replace(start, kept=trial.solved, secants=start.secants.without_temporary())
    if is_costly:
        end = replace(end, anchor=start.anchor or start.kept)
        if not _is_stale(end, trial):
            return end.with_secant(trial.step, trial.remainder) if is_poor else end
        end = replace(end, anchor=None)
    if is_poor:
        # An error in the Jacobian looks the same from both ends, and curvature looks opposite.
        backwards = end.kept.predictions[0] - start.kept.predictions[0] + end.change(-trial.step)
        if start.data.whitened(trial.remainder) @ start.data.whitened(backwards) > 0:
            end = replace(end, is_inexact=True)
            return end.with_secant(trial.step, (trial.remainder + backwards) / 2)
    return _afresh(end) if is_costly else end


def _after_declined(current: Iterate, trial: TrialStep) -> Iterate:
    current = replace(current, declined=current.declined + 1)
    if current.anchor and _is_stale(current, trial):
        return _afresh(replace(current, anchor=None))
    # It is not known whether the Jacobian or the curvature was to blame.
    size = np.linalg.norm(current.data.whitened(trial.remainder))
    if (trial.mismatch or 0) > _POOR_MATCH and size < _OVERSHOOT * np.linalg.norm(trial.expected):
        return current.with_secant(trial.step, trial.remainder, is_temporary=True)
    return current


def with_leading_directions(current: Iterate) -> Iterate:
    """Solve, all at once, along the singular vectors that promise most, and add their secants."""
    widening = current.widening.for_fitting
    kept = current.kept
    subproblem = current.subproblem(widening)
    hessian = subproblem.J.hessian
    slopes = hessian.project(subproblem.gradient)
    chosen = np.argsort(-(slopes**2) / (1 + hessian.s**2), kind="stable")[:_DIRECTIONS]
    # Each goes downhill, and should move the predictions by a sigma, well over a solver's error.
    lengths = 1 / np.maximum(hessian.s / np.sqrt(len(subproblem.r)), 1 / _LONGEST_DIFFERENCE)
    components = np.diag(-np.copysign(lengths, slopes))[chosen]
    steps = widening.prior * hessian.expand(components)
    solved = current.model.predict(kept.coefficients + steps, near=kept)

    remainders = solved.predictions - kept.predictions - current.jacobian.apply(steps)
    current = replace(current, radius=max(current.radius, FIRST_RADIUS / 2), is_corrected=True)
    for row in np.flatnonzero(solved.good):
        current = current.with_secant(steps[row], remainders[row])
    return current


def _is_stale(current: Iterate, trial: TrialStep) -> bool:
    """Whether a new Jacobian would do better than the anchor's."""
    assert current.anchor is not None
    informed = max(informed_directions(current.whitened.hessian.s), 1)
    distance = np.linalg.norm(current.kept.coefficients - current.anchor.coefficients)
    may_be_curvature = (trial.mismatch or 0) > _STALE_MATCH and not current.is_inexact
    return bool(distance / np.sqrt(informed) > (_NEAR if may_be_curvature else _FAR))


def _afresh(current: Iterate) -> Iterate:
    """For a new Jacobian: drop the secants, unless they mend an error that it will have too."""
    if current.is_inexact:
        return current
    secants = SecantPairs.none(len(current.stated.values), len(current.model.variances))
    return replace(current, secants=secants, declined=0, is_corrected=False)

"""What solves teach of the Jacobian: secants, and whether a costly one may be used again."""

from dataclasses import replace

import numpy as np

from dafoam_bc.inversion.curvature import informed_directions
from dafoam_bc.inversion.newton.iterate import FIRST_RADIUS, Iterate
from dafoam_bc.inversion.newton.secants import Secants
from dafoam_bc.inversion.newton.step import Step

_POOR_MATCH = 0.1
"""A larger mismatch is learnt from."""
_OVERSHOOT = 3
"""Times the change that was expected. A larger surprise says nothing of the slope at the start."""
_STALE_MATCH = 0.2
"""A costly Jacobian that does better than this is as good as a new one would be."""
_NEAR, _FAR = 0.5, 2.0
"""From the anchor, in the prior's standard deviations for each informed direction. Within the
first the Jacobian has hardly changed, so a new one would miss as much. Past the second it has
changed, whatever one step shows."""
_DIRECTIONS = 6
"""To be solved for. Together they cost about as much as two linearisations."""
_LONGEST_PROBE = 2.0
"""Along one of them, in standard deviations of the prior."""


def after_step(here: Iterate, step: Step) -> Iterate:
    """Move to the end of a step, if it was taken, and learn from it."""
    here = replace(here, radius=step.radius)
    return _after_taken(here, step) if step.is_taken else _after_declined(here, step)


def _after_taken(here: Iterate, step: Step) -> Iterate:
    is_costly, is_poor = here.linear.is_costly, (step.mismatch or 0) > _POOR_MATCH
    there = replace(here, kept=step.solved, secants=here.secants.lasting())
    if is_costly:
        there = replace(there, anchor=here.anchor or here.kept)
        if not _is_stale(there, step):
            return there.learning(step.move, step.surprise) if is_poor else there
        there = replace(there, anchor=None)
    if is_poor:
        # An error in the Jacobian looks the same from both ends, and curvature looks opposite.
        backwards = there.kept.predictions[0] - here.kept.predictions[0] + there.change(-step.move)
        if here.data.whitened(step.surprise) @ here.data.whitened(backwards) > 0:
            there = replace(there, is_inexact=True)
            return there.learning(step.move, (step.surprise + backwards) / 2)
    return _afresh(there) if is_costly else there


def _after_declined(here: Iterate, step: Step) -> Iterate:
    here = replace(here, declined=here.declined + 1)
    if here.anchor and _is_stale(here, step):
        return _afresh(replace(here, anchor=None))
    # It is not known whether the Jacobian or the curvature was to blame.
    size = np.linalg.norm(here.data.whitened(step.surprise))
    if (step.mismatch or 0) > _POOR_MATCH and size < _OVERSHOOT * np.linalg.norm(step.expected):
        return here.learning(step.move, step.surprise, passing=True)
    return here


def with_leading_directions(here: Iterate) -> Iterate:
    """Solve, all at once, along the singular vectors that promise most, and add their secants."""
    wider, kept = here.widening.for_fitting, here.kept
    search = here.search(wider)
    curvature = search.J.curvature
    slopes = curvature.along(search.gradient)
    chosen = np.argsort(-(slopes**2) / (1 + curvature.s**2), kind="stable")[:_DIRECTIONS]
    # Each goes downhill, and should move the predictions by a sigma, well over a solver's error.
    lengths = 1 / np.maximum(curvature.s / np.sqrt(len(search.r)), 1 / _LONGEST_PROBE)
    parts = np.diag(-np.copysign(lengths, slopes))[chosen]
    moves = wider.prior * curvature.vectors(parts)
    solved = here.model.predict(kept.coefficients + moves, near=kept)

    surprises = solved.predictions - kept.predictions - here.jacobian.apply(moves)
    here = replace(here, radius=max(here.radius, FIRST_RADIUS / 2), is_corrected=True)
    for row in np.flatnonzero(solved.good):
        here = here.learning(moves[row], surprises[row])
    return here


def _is_stale(here: Iterate, step: Step) -> bool:
    """Whether a new Jacobian would do better than the anchor's."""
    assert here.anchor is not None
    informed = max(informed_directions(here.whitened.curvature.s), 1)
    moved = np.linalg.norm(here.kept.coefficients - here.anchor.coefficients) / np.sqrt(informed)
    may_be_curvature = (step.mismatch or 0) > _STALE_MATCH and not here.is_inexact
    return bool(moved > (_NEAR if may_be_curvature else _FAR))


def _afresh(here: Iterate) -> Iterate:
    """For a new Jacobian: drop the secants, unless they mend an error that it will have too."""
    if here.is_inexact:
        return here
    secants = Secants.none(len(here.stated.values), len(here.model.variances))
    return replace(here, secants=secants, declined=0, is_corrected=False)

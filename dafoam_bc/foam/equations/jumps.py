"""The jumps in p across a case's coupled patches: fans and porous baffles.

Their laws are not read. Each face's jump is a function of the speed through it, so the faces of a
solved patch trace that function out, whether it came from a formula, a table or a file.
"""

import numpy as np
from numpy.polynomial import Polynomial

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.equations.patch_rules import outward_speeds
from dafoam_bc.linear_flow.grid import Grid
from dafoam_bc.linear_flow.sources import PressureJumps
from dafoam_bc.mesh.periodicity import couplings
from dafoam_bc.mesh.polymesh import Patch

_DEGREE = 3
_LEAST_RANGE = 1e-3
"""Of the speeds on a patch, as a share of the largest. Below it, rounding would set the slope."""
_MOST_SCATTER = 0.3
"""Of the jumps about their curve, as a share of their spread. With more, they follow no law."""


def read_jumps(case: Case, grid: Grid) -> PressureJumps | None:
    """Those on the grid's coupled faces, linear in the speed about the baseline. None if none."""
    field = case.field("p")
    pairs = couplings(case.mesh)
    if not any("jump" in field.condition(pair.patch) for pair in pairs):
        return None
    rises = []
    slopes = []
    is_stated = []
    for pair in pairs:
        patch = pair.patch
        is_first = patch.start < pair.partner.start  # the solver heeds only that one's jump
        stated = field.condition(patch).get("jump", 0) if is_first else 0
        rise = field.numbers(stated, patch.size, f"patch {patch.name}")
        rises.append(rise)
        slopes.append(_slopes(case, patch, rise))
        is_stated.append(np.full(patch.size, is_first))
    rise = np.concatenate(rises)
    slope = np.concatenate(slopes)
    across = sum(weights for weights, _ in grid.twins)
    is_own = np.concatenate(is_stated)
    rise = np.where(is_own, rise, -(across @ rise))
    slope = np.where(is_own, slope, across @ slope)
    U = grid.linear(case.values("U") @ grid.axes.T)
    speeds = np.sum(U * grid.normals[grid.links], axis=1)[len(grid.neighbour) :]
    return PressureJumps(at_rest=rise - slope * speeds, slopes=slope)


def _slopes(case: Case, patch: Patch, rises: np.ndarray) -> np.ndarray:
    """Each face's derivative of its rise by its outward speed, (faces,), in m/s."""
    speeds = outward_speeds(case, patch)
    is_prescribed = case.field("p").type_on(patch).startswith("fixedJump")
    levels = np.unique(np.round(speeds / (_LEAST_RANGE * (np.abs(speeds).max() or 1))))
    if is_prescribed or not np.ptp(rises) or len(levels) < 2:
        return np.zeros(patch.size)
    curve = Polynomial.fit(speeds, rises, min(_DEGREE, len(levels) - 1))
    follows_a_law = np.std(rises - curve(speeds)) < _MOST_SCATTER * np.std(rises)
    return curve.deriv()(speeds) if follows_a_law else np.zeros(patch.size)

"""The part of the solver's p that is no pressure.

An eddy-viscosity model leaves the Reynolds stress's trace out of the momentum equation, so the
solver's p is the static pressure plus 2k/3. On a wall k is zero, and the two are the same. Beside
a wall function that holds as far as their sum is constant across the first cell, as it is in a
thin attached layer.
"""

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.physics import STRESS_MODELS
from dafoam_bc.mesh.polymesh import Patch


def turbulent_pressure(case: Case, patch: Patch | None = None) -> np.ndarray:
    """The 2k/3 that the case's p includes, in m2/s2: in the cells, or on the faces of a patch."""
    mesh = case.mesh
    if not _includes_k(case) or (patch and patch.is_wall):
        return np.zeros(patch.size if patch else mesh.cell_count)
    k = case.values("k")
    if patch:
        given = case.field("k").on(patch)
        k = k[mesh.owner[patch.faces]] if given is None else given
    return 2 / 3 * np.maximum(k, 0)


def normal_stress(case: Case, wall: Patch) -> np.ndarray:
    """What presses on a wall's faces beside its cells' p: n.R.n, for a Reynolds-stress model."""
    if case.model not in STRESS_MODELS or not case.has("R"):
        return np.zeros(wall.size)
    i, j = np.triu_indices(3)
    n = case.mesh.normals(wall.faces)
    R = case.values("R")[case.mesh.owner[wall.faces]]
    return np.sum(np.where(i == j, 1, 2) * n[:, i] * R * n[:, j], axis=1)


def is_frozen(case: Case) -> bool:
    """Whether its k only stands in for nut, as in a member's case."""
    return case.model == "kOmega" and case.has("omega") and bool((case.values("omega") == 1).all())


def _includes_k(case: Case) -> bool:
    has_own = "SpalartAllmaras" not in case.model and case.has("k") and not is_frozen(case)
    return has_own and case.model not in STRESS_MODELS

"""The baseline's turbulent energy, whatever its model."""

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.fields import STRESS, CellField
from dafoam_bc.mesh.gradient import strain_rate
from dafoam_bc.mesh.nodes import Nodes

SHEAR_OVER_K = 0.3
"""Bradshaw's ratio, by which a model with no k gets one from its shear stress."""
_OMEGA_LIMITS = 1e-12, 1e30
"""In 1/s. The solver would replace an omega below 1e-15."""
_NUDGES = 60
"""Each mends about half or more of the cells that it is tried on."""
_SMOOTHINGS = 20
"""Averages with the neighbours. They fill in the lines where the strain passes through zero."""


def kinetic_energy(case: Case) -> np.ndarray:
    """The baseline's k (cells,). If its model has none, nut strain / 0.3, smoothed."""
    if "SpalartAllmaras" not in case.model and case.has("k"):
        return np.maximum(case.values("k"), 0)
    mesh = case.mesh
    nut = case.values("nut")
    links = Nodes(mesh).links.astype(float)
    # The strain is smoothed, and not the product, so that k vanishes on a wall as nut does.
    strain = strain_rate(mesh, case.values("U"))
    for _ in range(_SMOOTHINGS):
        strain = links @ strain / links.sum(axis=1)
    return nut * strain / SHEAR_OVER_K


def turbulence_fields(k: np.ndarray, nut: np.ndarray) -> dict[str, CellField]:
    """k and omega for the frozen model, whose k / omega is exactly `nut`. Both are (cells,).

    Where k or nut is zero, so that no omega would do, k gives way.
    """
    is_viscous = nut > 0
    omega = np.clip(k / np.where(is_viscous, nut, 1), *_OMEGA_LIMITS)
    omega[~is_viscous] = omega[is_viscous].max(initial=1)
    for nudge in 1e-10 * np.sqrt(np.arange(_NUDGES)):  # until rounding gives nut back exactly
        omega[nut * omega / omega != nut] *= 1 + nudge
    return {"k": CellField(STRESS, nut * omega), "omega": CellField("[0 0 -1 0 0 0 0]", omega)}

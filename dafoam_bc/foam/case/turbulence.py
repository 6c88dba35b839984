"""The baseline's turbulent energy, whatever its model."""

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.mesh.gradient import strain_rate
from dafoam_bc.mesh.nodes import Nodes

SHEAR_OVER_K = 0.3
"""Bradshaw's ratio, by which a model with no k gets one from its shear stress."""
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

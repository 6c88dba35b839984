"""The baseline's own scales: its turbulent energy, and the size of its eddies."""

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


def mixing_lengths(case: Case) -> np.ndarray:
    """nut / sqrt(0.3 k), (cells,), in m. It is infinite where there is nut but no k."""
    nut = case.values("nut")
    speeds = np.sqrt(SHEAR_OVER_K * np.maximum(kinetic_energy(case), 0))
    return np.divide(nut, speeds, out=np.where(nut > 0, np.inf, 0.0), where=speeds > 0)

"""The size of the baseline's eddies."""

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.turbulence import SHEAR_OVER_K, kinetic_energy


def mixing_lengths(case: Case) -> np.ndarray:
    """nut / sqrt(0.3 k), (cells,), in m. It is infinite where there is nut but no k."""
    nut = case.values("nut")
    speeds = np.sqrt(SHEAR_OVER_K * np.maximum(kinetic_energy(case), 0))
    return np.divide(nut, speeds, out=np.where(nut > 0, np.inf, 0.0), where=speeds > 0)

"""An unknown that acts on readings alone: a line in y, added to Ux after the solve."""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.mesh.flow import Flow
from dafoam_bc.unknowns.maps import Linear
from dafoam_bc.unknowns.terms import DISCREPANCY


@dataclass(frozen=True)
class Offset:
    modes: np.ndarray

    @dataclass(frozen=True)
    class Options:
        sigma: float = 0.02

    @staticmethod
    def build(case, options, nut):
        y = case.mesh.centres[:, 1]
        flows = [Flow.of(np.outer(y**power, [options.sigma, 0, 0])) for power in (0, 1)]
        return {"modes": np.transpose([each.in_cells for each in flows])}

    @property
    def variances(self):
        return np.mean(self.modes**2, axis=0)

    def terms(self):
        return {DISCREPANCY: Linear.of(self.modes)}

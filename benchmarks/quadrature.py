"""The channel's exact discrete solution, as an oracle for the solver and a fast forward model."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dafoam_bc.commands.demo import solved_cases
from dafoam_bc.config.unknowns import PriorSettings
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.study.self_test import channel_velocity
from dafoam_bc.unknowns.case_prior import build_prior


@dataclass(frozen=True)
class Channel:
    case: Case
    nu: float

    @classmethod
    def bundled(cls, scratch: Path) -> "Channel":
        foam = find_openfoam()
        case = Case.stage(solved_cases("channel", foam) / "case", scratch, foam)
        return cls(case, case.viscosity)

    @property
    def y(self) -> np.ndarray:
        return self.case.mesh.centres[:, 1]

    def prior(self, sigma: float, length: float):
        options = PriorSettings(sigma=sigma, length_scales=[length]).options()
        return build_prior(self.case, options).field

    def velocity(self, nut: np.ndarray, force: np.ndarray | float = 0) -> np.ndarray:
        return channel_velocity(self.case.mesh, self.nu, nut, force)

    def probes(self, heights) -> np.ndarray:
        """The matrix (cells, probes) of linear interpolation."""
        return np.array([np.interp(heights, self.y, row) for row in np.eye(len(self.y))])

"""A body force along x, as two cosines across the channel."""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.foam.io.fields import VELOCITY, CellField

RATE = 1e-12
"""The source adds RATE (URef - U), which is the force if URef is the force over RATE."""
SOURCE = {
    "type": "acousticDampingSource",
    "selectionMode": "all",
    "URef": "URef",
    "centre": "(1e6 0 0)",
    "radius1": 1e-6,
    "radius2": 2e-6,
    "w": 1,
    "frequency": RATE,
}
READER = {
    "type": "readFields",
    "libs": '("libfieldFunctionObjects.so")',
    "fields": "(URef)",
    "readOnStart": "true",
}


@dataclass(frozen=True)
class Force:
    modes: np.ndarray
    variances: np.ndarray

    @dataclass(frozen=True)
    class Options:
        sigma: float = 1e-3

        def __post_init__(self):
            if self.sigma <= 0:
                raise ValueError("sigma must be positive")

    @staticmethod
    def build(case, options, nut):
        modes = options.sigma * np.cos(np.pi * np.outer(case.mesh.centres[:, 1], [1, 2]))
        return {"modes": modes, "variances": np.mean(modes**2, axis=0)}

    def fields(self, coefficients, cells):
        along_x = coefficients @ self.modes[cells].T
        return {"force": CellField("[0 1 -2 0 0 0 0]", along_x[..., None] * [1, 0, 0])}

    def enter(self, coefficients, member):
        force = self.fields(coefficients, slice(None))["force"].values
        member.fields["URef"] = CellField(VELOCITY, force / RATE)
        member.amend("constant/fvOptions", {"force": SOURCE})
        member.amend("system/controlDict", {"functions": {"force": READER}})

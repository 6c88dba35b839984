"""How a run linearises: on which cells, and with which linear solver."""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.linear_flow.linearised import Inputs, LinearisedFlow
from dafoam_bc.mesh.flow import Flow


@dataclass(frozen=True, eq=False, kw_only=True)
class Algebra:
    """The `equations`, on the cells merged by `groups` (cells,)."""

    equations: Equations
    groups: np.ndarray
    is_iterative: bool = False

    @property
    def cells(self) -> int:
        """How many the equations are written on."""
        return int(self.groups.max()) + 1

    @property
    def is_merged(self) -> bool:
        return self.cells < len(self.groups)

    def linearised(self, flow: Flow, inputs: Inputs) -> LinearisedFlow:
        """Linearise about a solved `flow`, and the `inputs` that it was solved for."""
        return LinearisedFlow(self.equations, self.groups, flow, inputs)

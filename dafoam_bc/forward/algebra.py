"""The equations that a run linearises, the cells that they are on, and their linear solver."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from dafoam_bc.errors import RunError
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.linear_flow.linearised import Inputs, LinearisedFlow
from dafoam_bc.linear_flow.solvers.solver import NotConverged, Singular
from dafoam_bc.linear_flow.systems import Assembler, Direct
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.numerals import written

_USE_ENSEMBLE = 'inversion.method = "enrml", and run with --restart'


@dataclass(frozen=True, eq=False, kw_only=True)
class Algebra:
    """The `equations`, on the cells merged by `groups` (cells,)."""

    equations: Equations
    groups: np.ndarray
    assembler: Assembler = field(default_factory=Direct)

    @property
    def cells(self) -> int:
        """How many the equations are written on."""
        return int(self.groups.max()) + 1

    @property
    def is_merged(self) -> bool:
        return self.cells < len(self.groups)

    def linearised(self, flow: Flow, inputs: Inputs) -> LinearisedFlow:
        """Linearise about a solved `flow`, and the `inputs` that it was solved for."""
        return LinearisedFlow(self.equations, self.groups, flow, inputs, self.assembler)


@contextmanager
def explained() -> Iterator[None]:
    """Turn a linear solver's failure into an error that a user can act on."""
    try:
        yield
    except Singular as error:
        raise RunError(
            f"The flow cannot be linearised: {error}. Is part of the mesh cut off from the rest? "
            f"Mend that, or set {_USE_ENSEMBLE}."
        ) from None
    except NotConverged as error:
        raise RunError(
            f"The iterative linear solver did not converge: after {error.iterations} iterations "
            f"its residual was {written(error.excess, digits=2)} times too large, so its answer "
            "was not used. The flow may be far from steady, or the mesh very distorted. "
            f"Set {_USE_ENSEMBLE}. Or "
            'set inversion.linear_solver = "direct" and run again, if the mesh is small enough '
            "for that to need no merged cells."
        ) from None

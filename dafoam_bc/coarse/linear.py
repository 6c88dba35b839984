"""The fine flow's linearisation, with the coarse flow's equations.

    J = H P T + D.

T is the coarse flow's tangent by the coefficients, about a coarse solve of the same ones, and P
interpolates it to the fine cells. The probes' derivatives are the fine mesh's own: H by the flow,
and D by the coefficients at a fixed flow.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dafoam_bc.coarse.priors import Coarsening
from dafoam_bc.coarse.solves import CoarseSolves
from dafoam_bc.forward.linear import FoamLinearisation, LinearSetup, Reading
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.unknowns.maps import Derivatives
from dafoam_bc.unknowns.shared_fields import SharedFields


@dataclass(frozen=True, eq=False, kw_only=True)
class CoarseSetup(LinearSetup):
    """The coarse mesh's, with the `fine` mesh's unknowns and probes."""

    fine: Reading
    coarsening: Coarsening
    solves: CoarseSolves

    def about(self, coefficients: np.ndarray, flow: Flow) -> FoamLinearisation:
        return CoarseLinearisation(self, coefficients, flow)


class CoarseLinearisation(FoamLinearisation):
    """About the fine `flow`. If its coarse twin cannot be solved, the baseline stands in."""

    def __init__(self, setup: CoarseSetup, coefficients: np.ndarray, flow: Flow) -> None:
        if (coarse := setup.solves.flow(coefficients)) is None:
            super().__init__(setup, None, setup.solves.baseline)
        else:
            super().__init__(setup, coefficients, coarse)
        self._coarsening = setup.coarsening
        self._read(setup.fine, coefficients, flow)
        self._probes = setup.coarsening.maps.of_coarse_flow(self._probes)
        self.move_to(coefficients, flow)

    def move_to(self, coefficients: np.ndarray, flow: Flow) -> None:
        self._coefficients = coefficients
        self._flow = flow

    def flow_changes(self, steps: np.ndarray) -> Iterator[np.ndarray]:
        return map(self._coarsening.maps.interpolated, super().flow_changes(steps))

    def change(self, step: np.ndarray) -> np.ndarray:
        return self.apply(step[None])[0]

    def starts(self, coefficients: np.ndarray) -> Iterator[Flow]:
        """A coarse change would upset the fine fluxes, so each solve starts from the last flow."""
        return (self._flow for _ in coefficients)

    def _inputs_by(self, other: SharedFields, about: np.ndarray) -> Derivatives:
        return super()._inputs_by(self._coarsening.shared_fields(other), about)

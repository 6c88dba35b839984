"""A forward model that solves the fine mesh, and linearises the coarse one.

    J = H P T + D.

T is the coarse flow's tangent by the coefficients, and P interpolates it to the fine cells. The
probes' derivatives are the fine mesh's: H by the flow, and D by the coefficients at a fixed flow.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from benchmarks.coarse.carrying import Carrier
from dafoam_bc.forward.linear import FoamLinearisation, LinearSetup
from dafoam_bc.forward.model import FoamModel, _Linearised
from dafoam_bc.forward.records import labels_of
from dafoam_bc.inversion.data import rms
from dafoam_bc.inversion.model import Members
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.problem.problem import Problem
from dafoam_bc.unknowns.joint import INFLOW
from dafoam_bc.unknowns.maps import Derivatives


class Point(NamedTuple):
    """A `flow`, and the `coefficients` (M,) that it is for."""

    coefficients: np.ndarray
    flow: Flow


class Response(NamedTuple):
    """What a step did at the probes through the flow: the fine solve beside the coarse tangent.

    Attributes:
        ratio: of their sizes, in sigmas.
        cosine: of the angle between them.
    """

    ratio: float
    cosine: float


class _Gained(NamedTuple):
    """`Derivatives`, with a factor (M,) for each coefficient."""

    plain: Derivatives
    gains: np.ndarray

    def tangent(self, steps: np.ndarray) -> dict[str, np.ndarray]:
        return self.plain.tangent(steps * self.gains)

    def adjoint(self, gradients: dict[str, np.ndarray]) -> np.ndarray:
        return self.plain.adjoint(gradients) * self.gains


class CoarseLinearisation(FoamLinearisation):
    """That of a `model`, about one point on the `coarse` mesh and one on the `fine`."""

    def __init__(self, model: "CoarseModel", coarse: Point, fine: Point) -> None:
        super().__init__(model.linear, *coarse)
        unknowns, operator = model.problem.unknowns, model.problem.probes.operator
        probes = operator.under(unknowns.conditions(fine.coefficients)).jacobian(fine.flow)
        self._carrier = model.carrier
        self._probes = model.carrier.on_source(probes)
        self._direct = unknowns.direct_derivative(operator, fine.flow, fine.coefficients)
        gains = np.where(model.in_the_fluid, model.gain, 1)
        self._input_derivatives = _Gained(self._input_derivatives, gains)
        self.move_to(*fine)

    def move_to(self, coefficients: np.ndarray, flow: Flow) -> None:
        self._coefficients = coefficients
        self._fine_flow = flow

    def solutions(self, steps: np.ndarray) -> Iterator[np.ndarray]:
        for block in self.tangents(steps):
            for change in block:
                moved = self._carrier.flow(Flow(change, self._flow.cell_count))
                yield self._fine_flow.in_cells + moved.vector

    def response(self, step: np.ndarray, real: np.ndarray, whitened: Callable) -> Response:
        """Compare the tangent of a `step` (M,) with its `real` change (K,) in the predictions."""
        direct = self._direct.tangent(step[None])[0]
        fine, coarse = whitened(real - direct), whitened(self.apply(step[None])[0] - direct)
        return Response(rms(fine) / rms(coarse), np.mean(fine * coarse) / rms(fine) / rms(coarse))


@dataclass(kw_only=True)
class CoarseModel(FoamModel):
    """Its `linear` is the coarse mesh's, and all else the fine one's.

    Attributes:
        carrier: from the coarse mesh to the fine.
        about: gives the coarse point that stands for a fine one.
        gain: on the coarse flow's response, to all but the inflow.
        steps: the response to each step that a method has solved.
        jacobians: how many linearisations there have been.
    """

    problem: Problem
    linear: LinearSetup
    carrier: Carrier
    about: Callable[[Point], Point]
    gain: float = 1.0
    steps: list[Response] = field(default_factory=list)
    jacobians: int = 0

    @property
    def in_the_fluid(self) -> np.ndarray:
        """Which coefficients, (M,) booleans, change a solve but not its inflow."""
        unknowns = self.problem.unknowns
        found = ~unknowns.after_solve
        found[unknowns.shares.get(INFLOW, slice(0))] = False
        return found

    def predict(
        self, coefficients: np.ndarray, near: Members | None = None, inflation: float = 1.0
    ) -> Members:
        solved = super().predict(coefficients, near, inflation)
        if near and len(coefficients) == 1:
            self.steps += self._responses(self.latest, near, solved)
        return solved

    def linearise(self, members: Members, anchor: Members | None = None) -> FoamLinearisation:
        label = labels_of(anchor or members)[0]
        if label != self._anchor:
            if self._linearised:
                self.latest.close()
            self._anchor = label
            self._linearised = _Linearised(label, self._about(anchor or members))
            self.jacobians += 1
        return super().linearise(members, anchor)

    def responses(self, draws: np.ndarray) -> list[Response]:
        """Solve `draws` (k, M), and compare each with its tangent about the baseline."""
        start = self.predict(np.zeros_like(draws[:1]))
        linear = self._about(start)
        found = self._responses(linear, start, self.predict(draws))
        linear.close()
        return found

    def _about(self, members: Members) -> CoarseLinearisation:
        fine = Point(members.coefficients[0], self.flow(labels_of(members)[0]))
        return CoarseLinearisation(self, self.about(fine), fine)

    def _responses(self, linear: CoarseLinearisation, start: Members, ends: Members) -> list:
        steps = (ends.coefficients - start.coefficients)[ends.good]
        changes = (ends.predictions - start.predictions)[ends.good]
        whitened = self.problem.probes.data.whitened
        return [linear.response(*each, whitened) for each in zip(steps, changes, strict=True)]

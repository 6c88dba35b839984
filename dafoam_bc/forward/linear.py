"""The forward model's linearisation: `linear_flow`, between the unknowns and the probes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.subdomain import FlowChange
from dafoam_bc.forward.algebra import Algebra
from dafoam_bc.inversion.whitened import JacobianCache
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.observations.operator import Operator
from dafoam_bc.unknowns.joint import Unknowns
from dafoam_bc.unknowns.maps import Derivatives
from dafoam_bc.unknowns.shared_fields import SharedFields


class SpeedResponse(NamedTuple):
    """What the equations miss of the inflow's effect, as they freeze a term that goes with it.

    Attributes:
        column: the number of the coefficient that sets the speed.
        change: in `Flow.in_cells`, (4 cells,), for each unit of that coefficient.
    """

    column: int
    change: np.ndarray


class StartRule(NamedTuple):
    """How to predict the `changes` for steps (k, M), and a batch's `cost` in solver steps."""

    changes: Callable[["FoamLinearisation", np.ndarray], Iterator[np.ndarray | None]]
    cost: float


BY_SWEEPS = StartRule(lambda linear, steps: map(linear.nearby, steps), cost=0)
"""One at a time, on the nonlinear equations."""
BY_TANGENTS = StartRule(lambda linear, steps: chain.from_iterable(linear.tangents(steps)), cost=50)
"""In blocks, as suits the iterative solver."""


class Reading(NamedTuple):
    """The probes' `operator`, and the `unknowns` on its mesh."""

    unknowns: Unknowns
    operator: Operator

    def under(self, coefficients: np.ndarray) -> Operator:
        """That for a member with these coefficients (M,)."""
        return self.operator.under(self.unknowns.conditions(coefficients))


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearSetup:
    """What all of a run's linearisations share."""

    mesh: Mesh
    algebra: Algebra
    unknowns: Unknowns
    operator: Operator
    frozen: FrozenCase
    start_rule: StartRule = BY_SWEEPS
    response: SpeedResponse | None = None

    def about(self, coefficients: np.ndarray, flow: Flow) -> "FoamLinearisation":
        """Linearise about the solved `flow` of these coefficients (M,)."""
        return FoamLinearisation(self, coefficients, flow)


class FoamLinearisation:
    """A `Linearisation` of the predictions about one solved member.

    Args:
        setup: the run's.
        coefficients: (M,), the member's; or None for the baseline.
        flow: its converged one.
    """

    matrix = None

    def __init__(
        self,
        setup: LinearSetup,
        coefficients: np.ndarray | None,
        flow: Flow,
    ) -> None:
        self.cache = JacobianCache()
        self._setup = setup
        self._flow = flow
        self._coefficients = setup.unknowns.at_baseline if coefficients is None else coefficients
        self._inputs = setup.unknowns.linear_inputs(coefficients)
        self._anchor = self._coefficients
        self._read(Reading(setup.unknowns, setup.operator), self._anchor, flow)
        self._input_derivatives = setup.unknowns.input_derivatives(self._anchor)
        self._latest: tuple[np.ndarray, np.ndarray] | None = None
        self._linear = setup.algebra.linearised(flow, self._inputs)

    def _read(self, reading: Reading, coefficients: np.ndarray, flow: Flow) -> None:
        """Find the probes' own derivatives, by the flow and by the coefficients."""
        self._reading = reading
        self._probes = reading.under(coefficients).jacobian(flow)
        self._direct = reading.unknowns.direct_derivative(reading.operator, flow, coefficients)

    def move_to(self, coefficients: np.ndarray, flow: Flow) -> None:
        """Take steps from another solved `flow`, with the derivatives that there are."""
        self._coefficients = coefficients
        self._flow = flow
        self._inputs = self._setup.unknowns.linear_inputs(coefficients)

    def apply(self, steps: np.ndarray) -> np.ndarray:
        changes = np.empty((len(steps), self._probes.shape[0]))
        done = 0
        for block in self.tangents(steps):
            rows = slice(done, done + len(block))
            changes[rows] = self._at_probes(block) + self._direct.tangent(steps[rows])
            done = rows.stop
        return changes

    def effects(self, other: SharedFields, steps: np.ndarray) -> np.ndarray:
        """Like `apply`, for `steps` (k, n) of an `other` unknown, about zero."""
        unknowns, operator = self._reading
        about = np.pad(self._anchor, (0, len(other.variances)))
        inputs = self._inputs_by(other, about)
        direct = unknowns.extended(other).direct_derivative(operator, self._flow, about)
        effects = []
        for rows in self._linear.blocks(len(steps), "Tangent solves"):
            whole = np.pad(steps[rows], ((0, 0), (len(self._anchor), 0)))
            changes = self._linear.tangent(inputs.tangent(whole))
            effects.append(self._at_probes(changes) + direct.tangent(whole))
        return np.vstack(effects)

    def _inputs_by(self, other: SharedFields, about: np.ndarray) -> Derivatives:
        return self._setup.unknowns.extended(other).input_derivatives(about)

    def _at_probes(self, changes: np.ndarray) -> np.ndarray:
        """What `changes` (k, change) of the flow do to the predictions, (k, K)."""
        return (self._probes @ changes[:, : self._probes.shape[1]].T).T

    def apply_transposed(self, weights: np.ndarray) -> np.ndarray:
        gradients = np.empty((len(weights), len(self._anchor)))
        for rows in self._linear.blocks(len(weights), "Adjoint solves"):
            by_input = self._linear.adjoint(sparse.csr_array(weights[rows]) @ self._probes)
            gradients[rows] = self._input_derivatives.adjoint(by_input)
            gradients[rows] += self._direct.adjoint(weights[rows])
        if response := self._setup.response:
            gradients[:, response.column] += weights @ (self._probes @ response.change)
        return gradients

    def tangents(self, steps: np.ndarray) -> Iterator[np.ndarray]:
        """The changes, as `LinearisedFlow` has them, for `steps` (k, M), a block at a time."""
        for rows in self._linear.blocks(len(steps), "Tangent solves"):
            changes = self._linear.tangent(self._input_derivatives.tangent(steps[rows]))
            yield self._with_response(changes, steps[rows])

    def flow_changes(self, steps: np.ndarray) -> Iterator[np.ndarray]:
        """Those in `Flow.in_cells`, one at a time."""
        for block in self.tangents(steps):
            yield from np.ascontiguousarray(block[:, : self._probes.shape[1]])

    def change(self, step: np.ndarray) -> np.ndarray:
        operator = self._reading.under(self._coefficients)
        flow = self._flow
        change = self.nearby(step)
        if change is None:
            return np.full(len(operator.channel), np.nan)
        moved = Flow(flow.in_cells + change[: len(flow.in_cells)], flow.cell_count)
        return self._reading.under(self._coefficients + step)(moved) - operator(flow)

    def solutions(self, steps: np.ndarray) -> Sequence[np.ndarray]:
        return _LinearFlows(self, self._flow, steps)

    def starts(self, coefficients: np.ndarray) -> Iterator[Flow]:
        """Predict the whole flows of `coefficients` (members, M), for solves to start from."""
        changes = self._setup.start_rule.changes(self, coefficients - self._coefficients)
        for w, change in zip(coefficients, changes, strict=True):
            yield self._flow if change is None else self._moved(w, change)

    def _moved(self, coefficients: np.ndarray, change: np.ndarray) -> Flow:
        equations = self._setup.algebra.equations
        flow = self._flow
        moved = Flow(change, flow.cell_count)
        forces = change[len(flow.in_cells) :]
        inflow = self._setup.unknowns.linear_inputs(coefficients).get("inflow")
        fluxes = equations.mesh_flux(flow.U + moved.U, inflow)
        fluxes -= equations.mesh_flux(flow.U, self._inputs.get("inflow"))
        by_name = {drive.name: force for drive, force in zip(equations.drives, forces, strict=True)}
        return self._setup.frozen.moved(flow, FlowChange(moved, fluxes, by_name), self._setup.mesh)

    def missed(self, start: Flow, end: Flow, coefficients: np.ndarray) -> np.ndarray:
        """As `LinearisedFlow.missed`, in `Flow.in_cells`, for the `coefficients` (M,) of `end`."""
        inputs = self._setup.unknowns.linear_inputs(coefficients)
        return self._linear.missed(start, end, inputs)[: len(start.in_cells)]

    def is_about(self, coefficients: np.ndarray) -> bool:
        return np.array_equal(coefficients, self._coefficients)

    def close(self) -> None:
        """Free the factors, after which nothing more can be asked."""
        self._linear.close()

    def forget(self) -> None:
        """Let no earlier call steer the next `change`, so that a resumed run gives the same."""
        self._latest = None

    def nearby(self, step: np.ndarray) -> np.ndarray | None:
        """The change, as `LinearisedFlow` has it. The search for it begins at the latest one."""
        before, moved = self._latest or (None, None)
        if before is None or not np.allclose(before, step, rtol=0, atol=1e-12):
            is_near = before is not None and np.linalg.norm(step - before) < np.linalg.norm(step)
            inputs = self._setup.unknowns.linear_inputs(self._coefficients + step)
            moved = self._linear.nearby(inputs, moved if is_near else None)
        if moved is None:
            return None
        self._latest = step, moved
        return self._with_response(self._linear.change(moved), step)

    def _with_response(self, changes: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Add to `changes` (..., change), in place, what was measured for `steps` (..., M)."""
        if response := self._setup.response:
            missed = np.multiply.outer(steps[..., response.column], response.change)
            changes[..., : len(response.change)] += missed
        return changes


@dataclass(frozen=True)
class _LinearFlows(Sequence[np.ndarray]):
    """Makes each sample's `Flow.in_cells` only when it is asked for."""

    linear: FoamLinearisation
    flow: Flow
    steps: np.ndarray

    def __len__(self) -> int:
        return len(self.steps)

    def __iter__(self) -> Iterator[np.ndarray]:
        return (change + self.flow.in_cells for change in self.linear.flow_changes(self.steps))

    def __getitem__(self, index: Any) -> Any:
        some = _LinearFlows(self.linear, self.flow, np.atleast_2d(self.steps[index]))
        return some if isinstance(index, slice) else next(iter(some))

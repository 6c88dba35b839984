"""The equations linearised about one solved flow: tangent and adjoint solves, and nearby flows.

With A and B the residual's Jacobians by the state and by an input, a change d in that input moves
the state by -A^-1 B d. All that goes in and comes out is on the mesh's own cells, even if A is on
merged ones.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from dafoam_bc.linear_flow.dual import Dual, joined, product
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.linear_flow.solvers.woodbury import Woodbury
from dafoam_bc.linear_flow.systems import Assembler
from dafoam_bc.mesh.flow import Flow, on_velocity

Inputs = Mapping[str, np.ndarray]
"""As in `equations.py`. Only those that the flow is linearised about can be changed later."""
_SMALL_GAIN = 1e-5
"""For differences of the residual, which is quadratic in an inlet's velocity."""
_MOST_SWEEPS = 30
"""A nearby flow takes under ten. One that needs more than these is too far for the factors."""
_SETTLED, _USABLE = 3e-3, 0.05
"""The last sweep's change in U over the whole change: where to stop, and the most to accept."""
log = logging.getLogger(__name__)


class LinearisedFlow:
    """Tangent and adjoint solves about one flow.

    A *change* is the flow's `in_cells`, (4 cells,), followed by each drive's force.

    Args:
        equations: on the mesh's own cells.
        groups: (cells,), the merged cell that each joins.
        flow: the solver's converged one.
        inputs: those that it was solved for.
        assembler: makes the Jacobians, and their solver.

    Attributes:
        solver: the one that `assembler` chose. Any solve may raise `NotConverged`.
    """

    def __init__(
        self,
        equations: Equations,
        groups: np.ndarray,
        flow: Flow,
        inputs: Inputs,
        assembler: Assembler,
    ) -> None:
        fine = equations.grid
        is_merged = groups.max() + 1 < len(groups)
        self._equations = equations.merged(groups) if is_merged else equations
        mean = fine.averaging(groups)
        self._mean = mean
        self._state = self._state_of(flow)
        self._lift = _lift(self._equations, self._state, fine.centres, groups)
        self._inputs = self._merged(inputs)
        self.solver, self._by_input, self._is_exact = assembler(
            self._equations, self._state, self._inputs
        )
        if is_merged:
            averaging = {"nut": mean, "force": sparse.kron(mean, sparse.eye_array(3), format="csr")}
            for key in averaging.keys() & inputs.keys():
                self._by_input[key] = self._by_input[key] @ averaging[key]
        self._fine_inputs = inputs
        self._feedback = self._recycled(equations) if equations.recycling else None
        if self._feedback:
            self.solver = Woodbury(self.solver, *self._feedback)

    def blocks(self, count: int, title: str) -> Iterator[slice]:
        """Split so many changes or outputs into those of one call each, and note the progress."""
        for start in range(0, count, self.solver.rows_at_once):
            log.debug(f"{title}: {start} of {count}")
            yield slice(start, start + self.solver.rows_at_once)

    def close(self) -> None:
        """Free the matrices, after which nothing more can be asked."""
        self.solver.close()
        self._by_input = {}

    def tangent(self, changes: Inputs) -> np.ndarray:
        """What small changes of the inputs do to the flow, as (k, change).

        Args:
            changes: by input, k of its own shape and unit, such as "nut" (k, cells) in m2/s.
        """
        return (self._lift @ self._response(changes).T).T

    def _response(self, changes: Inputs) -> np.ndarray:
        """Likewise, the moves of the state (k, state)."""
        forcing = np.zeros((len(self._state), len(next(iter(changes.values())))))
        for key, each in changes.items():
            forcing -= self._by_input[key] @ each.reshape(len(each), -1).T
        return self.solver.solve(forcing.T)

    def adjoint(self, outputs: sparse.csr_array) -> Inputs:
        """Differentiate some values by all the inputs.

        Args:
            outputs: (k, 4 cells), the values' derivatives by `Flow.in_cells`.

        Returns:
            For each input, the gradients (k, its size) by it, flattened.
        """
        by_state = -(outputs @ self._lift[: outputs.shape[1]])
        multipliers = self.solver.solve_transposed(by_state.toarray(order="F"))
        return {key: multipliers @ each for key, each in self._by_input.items()}

    def nearby(self, inputs: Inputs, guess: np.ndarray | None = None) -> np.ndarray | None:
        """Solve the nonlinear equations for other inputs, with this Jacobian as the preconditioner.

        The residual is not zero at the solver's flow, so it is held at its value there. On a
        rough mesh, or with the iterative solver, the answer is the first-order one.

        Args:
            inputs: the same ones as at first, such as "nut" (cells,) in m2/s, with other values.
            guess: an earlier result (state,), to start from.

        Returns:
            How far the state moves, (state,), for `change`. None if the sweeps do not settle.
        """
        if not self._is_exact:
            changes = {key: (each - self._fine_inputs[key])[None] for key, each in inputs.items()}
            return self._response(changes)[0]
        equations = self._equations
        inputs = self._merged(inputs)
        moved = np.zeros_like(self._state) if guess is None else guess
        ends = []
        updates = []
        left = np.inf
        for _ in range(_MOST_SWEEPS):
            with np.errstate(all="ignore"):
                residual = self._residual_after(moved, inputs) - self._residual
            if not np.isfinite(residual).all():
                return None
            update = -self.solver.solve(residual[None])[0]
            ends.append(moved + update)
            updates.append(equations.parts(update)[0].ravel())
            # Anderson's acceleration: blend the sweeps so that their updates of U cancel.
            others = np.array(updates[:-1]).reshape(-1, len(updates[-1])) - updates[-1]
            blend = np.linalg.lstsq(others @ others.T, -others @ updates[-1])[0]
            moved = ends[-1] + blend @ (np.array(ends)[:-1] - ends[-1])
            size = np.linalg.norm(equations.parts(moved)[0])
            left = float(np.linalg.norm(updates[-1] + blend @ others) / size) if size else 0.0
            if left <= _SETTLED:
                break
        return moved if left <= _USABLE else None

    def missed(self, start: Flow, end: Flow, inputs: Inputs) -> np.ndarray:
        """The part of the change between two solved flows that the equations do not account for.

        It comes from the residual that they leave, so the flow's own nonlinearity is no part of it.

        Args:
            start, end: solved for the first inputs, and for these `inputs`.
        """
        before = self._residual_after(self._state_of(start) - self._state, self._inputs)
        after = self._residual_after(self._state_of(end) - self._state, self._merged(inputs))
        return self.change(self.solver.solve((after - before)[None])[0])

    def change(self, moved: np.ndarray) -> np.ndarray:
        """The change that a move of the state stands for."""
        return self._lift @ moved

    def _state_of(self, flow: Flow) -> np.ndarray:
        axes = self._equations.grid.axes
        return self._equations.state(self._mean @ flow.U @ axes.T, self._mean @ flow.p)

    def _residual_after(self, moved: np.ndarray, inputs: Inputs) -> np.ndarray:
        """That of a moved state, with what any recycled inlets make of the move."""
        residual = self._equations.residual(self._state + moved, inputs)
        if self._feedback:
            by_gain, gains = self._feedback
            residual += (gains @ moved) @ by_gain
        return residual

    @cached_property
    def _residual(self) -> np.ndarray:
        return self._equations.residual(self._state, self._inputs)

    def _recycled(self, fine: Equations) -> tuple[np.ndarray, sparse.csr_array]:
        """What each gain does to the residual, and the state to it: both (gains, state)."""
        equations = self._equations
        by_gain = []
        for inlet in fine.recycling:
            for boundary in inlet.changed(equations.boundary, _SMALL_GAIN):
                changed = replace(equations, boundary=boundary).residual(self._state, self._inputs)
                by_gain.append((changed - self._residual) / _SMALL_GAIN)
        of_U = sparse.vstack([inlet.gains(fine.grid, fine.boundary) for inlet in fine.recycling])
        gains = on_velocity(of_U) @ self._lift[: 4 * fine.grid.cell_count]
        return np.array(by_gain), sparse.csr_array(gains)

    def _merged(self, inputs: Inputs) -> Inputs:
        in_cells = {key: self._mean @ inputs[key] for key in ("nut", "force") if key in inputs}
        return {**inputs, **in_cells}


def _lift(
    equations: Equations, state: np.ndarray, centres: np.ndarray, groups: np.ndarray
) -> sparse.csr_array:
    """The matrix from a move of the state to a change, in the cells at `centres` (cells, d)."""
    grid = equations.grid
    U, p, forces = equations.parts(Dual.variable(state, 0, len(state)))
    U_fine = U[groups]
    p_fine = p[groups]
    if grid.cell_count < len(groups):  # follow each merged cell's gradient to its parts
        faces = equations.boundary.values(grid, U, p)
        offsets = centres - grid.centres[groups]
        U_fine = U_fine + product("ci,cij->cj", offsets, grid.gradient(U, faces.U)[groups])
        p_fine = p_fine + product("ci,ci->c", offsets, grid.gradient(p, faces.p)[groups])
    return joined(product("ci,ij->cj", U_fine, grid.axes).reshape(-1), p_fine, forces).jacobian

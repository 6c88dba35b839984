"""The equations linearised about one solved flow: tangent and adjoint solves, and nearby flows.

With A and B the residual's Jacobians by the state and by an input, a change d in that input moves
the state by -A^-1 B d. All that goes in and comes out is on the mesh's own cells, even if A is on
merged ones.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dafoam_bc.linear_flow.dual import Dual, joined, product
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.linear_flow.lu import LU
from dafoam_bc.mesh.flow import Flow

Inputs = Mapping[str, np.ndarray]
"""As in `equations.py`. Only those that the flow is linearised about can be changed later."""


class Sweeps(NamedTuple):
    """How hard to look for a nearby flow.

    Attributes:
        most: sweeps to make.
        settled, usable: the last one's change in U over the whole change at which to stop, and
            the most that may be left in the end.
    """

    most: int
    settled: float
    usable: float


THOROUGH = Sweeps(most=30, settled=3e-3, usable=0.05)
"""A nearby flow takes under ten. One that needs more than these is too far for the factors."""
ROUGH = Sweeps(most=6, settled=0.05, usable=0.5)
"""For the starts of many loose solves, where more sweeps would cost what they save."""
_ROWS_AT_ONCE, _VALUES_AT_ONCE = 32, 2**24
"""The most solves in a block, and the most values in their flows: 128 MB."""


class LinearisedFlow:
    """`equations`, on the cells merged by `groups` (cells,), about a `flow` and its `inputs`.

    A *change* is the flow's `in_cells`, (4 cells,), followed by each drive's force.
    """

    def __init__(
        self, equations: Equations, groups: np.ndarray, flow: Flow, inputs: Inputs
    ) -> None:
        fine, is_merged = equations.grid, groups.max() + 1 < len(groups)
        self._equations = equations.merged(groups) if is_merged else equations
        self._mean = mean = fine.averaging(groups)
        self._state = self._equations.state(mean @ flow.U @ fine.axes.T, mean @ flow.p)
        self._lift = _lift(self._equations, self._state, fine.centres, groups)
        self._residual, by_state, by_input = self._equations.linearised(
            self._state, self._merged(inputs)
        )
        averaging = {"nut": mean, "inflow": sparse.eye_array(9)}
        averaging["boundary_nut"] = sparse.eye_array(len(equations.boundary.nut))
        if "force" in inputs:
            averaging["force"] = sparse.kron(mean, sparse.eye_array(3), format="csr")
        self._by_input = {key: each @ averaging[key] for key, each in by_input.items()}
        self._lu = LU(by_state)
        self.rows_at_once = int(np.clip(_VALUES_AT_ONCE // len(flow.in_cells), 1, _ROWS_AT_ONCE))

    def close(self) -> None:
        """Free the matrices, after which nothing more can be asked."""
        del self._lu, self._by_input

    def tangent(self, changes: Inputs) -> np.ndarray:
        """The changes (k, change) that small `changes` (k, ...) of the inputs make."""
        forcing = np.sum(
            [self._by_input[key] @ each.reshape(len(each), -1).T for key, each in changes.items()],
            axis=0,
        )
        return (self._lift @ self._lu.solve(-forcing.T).T).T

    def adjoint(self, outputs: sparse.csr_array) -> Inputs:
        """The gradients (k, size) of `outputs` (k, 4 cells) @ flow.in_cells, by each flat input."""
        by_state = (outputs @ self._lift[: outputs.shape[1]]).toarray()
        multipliers = -self._lu.solve_transposed(by_state)
        return {key: multipliers @ each for key, each in self._by_input.items()}

    def nearby(
        self, inputs: Inputs, guess: np.ndarray | None = None, sweeps: Sweeps = THOROUGH
    ) -> np.ndarray | None:
        """Solve for the flow with other `inputs`, without linearising anew.

        The residual is not zero at the solver's flow, so it is held at its value there.

        Returns:
            How far the state moves, for `change` or as a later `guess`. None if that is too far.
        """
        equations, inputs = self._equations, self._merged(inputs)
        moved = np.zeros_like(self._state) if guess is None else guess
        ends, updates, left = [], [], np.inf
        for _ in range(sweeps.most):
            with np.errstate(all="ignore"):
                residual = equations.residual(self._state + moved, **inputs) - self._residual
            if not np.isfinite(residual).all():
                return None
            update = -self._lu.solve(residual[None])[0]
            ends.append(moved + update)
            updates.append(equations.parts(update)[0].ravel())
            # Anderson's acceleration: blend the sweeps so that their updates of U cancel.
            others = np.array(updates[:-1]).reshape(-1, len(updates[-1])) - updates[-1]
            blend = np.linalg.lstsq(others @ others.T, -others @ updates[-1])[0]
            moved = ends[-1] + blend @ (np.array(ends)[:-1] - ends[-1])
            size = np.linalg.norm(equations.parts(moved)[0])
            left = float(np.linalg.norm(updates[-1] + blend @ others) / size) if size else 0.0
            if left <= sweeps.settled:
                break
        return moved if left <= sweeps.usable else None

    def change(self, moved: np.ndarray) -> np.ndarray:
        """The change that a move of the state stands for."""
        return self._lift @ moved

    def _merged(self, inputs: Inputs) -> Inputs:
        in_cells = {key: self._mean @ inputs[key] for key in ("nut", "force") if key in inputs}
        return {**inputs, **in_cells}


def _lift(
    equations: Equations, state: np.ndarray, centres: np.ndarray, groups: np.ndarray
) -> sparse.csr_array:
    """The matrix from a move of the state to a change, in the cells at `centres` (cells, d)."""
    grid = equations.grid
    U, p, forces = equations.parts(Dual.variable(state, 0, len(state)))
    U_fine, p_fine = U[groups], p[groups]
    if grid.cell_count < len(groups):  # follow each merged cell's gradient to its parts
        faces, offsets = equations.boundary.values(grid, U, p), centres - grid.centres[groups]
        U_fine = U_fine + product("ci,cij->cj", offsets, grid.gradient(U, faces.U)[groups])
        p_fine = p_fine + product("ci,ci->c", offsets, grid.gradient(p, faces.p)[groups])
    return joined(product("ci,ij->cj", U_fine, grid.axes).reshape(-1), p_fine, forces).jacobian

"""The equations linearised about one solved flow: tangent and adjoint solves, and nearby flows.

With A and B the residual's Jacobians by the state and by nut, a change in nut moves the state by
-A^-1 B d_nut. All that goes in and comes out is on the mesh's own cells, even if A is on merged
ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dafoam_bc.linear_flow.dual import Dual, joined, product
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.linear_flow.lu import LU
from dafoam_bc.mesh.flow import Flow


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


class LinearisedFlow:
    """`equations`, on the cells merged by `groups` (cells,), about a `flow` and its `nut`.

    A *change* is the flow's `in_cells`, (4 cells,), followed by each drive's force.
    """

    def __init__(
        self, equations: Equations, groups: np.ndarray, flow: Flow, nut: np.ndarray
    ) -> None:
        fine, is_merged = equations.grid, groups.max() + 1 < len(groups)
        self._equations = equations.merged(groups) if is_merged else equations
        self._mean = mean = fine.averaging(groups)
        self._state = self._equations.state(mean @ flow.U @ fine.axes.T, mean @ flow.p)
        self._lift = _lift(self._equations, self._state, fine.centres, groups)
        self._residual, by_state, by_nut = self._equations.linearised(self._state, mean @ nut)
        self._by_nut, self._lu = by_nut, LU(by_state)

    def tangent(self, nut_changes: np.ndarray) -> np.ndarray:
        """The changes (k, change) that small `nut_changes` (k, cells) make."""
        forcing = self._by_nut @ (self._mean @ nut_changes.T)
        return (self._lift @ self._lu.solve(-forcing.T).T).T

    def adjoint(self, outputs: sparse.csr_array) -> np.ndarray:
        """The gradients (k, cells), by nut, of `outputs` (k, 4 cells) @ flow.in_cells."""
        by_state = (outputs @ self._lift[: outputs.shape[1]]).toarray()
        return -self._lu.solve_transposed(by_state) @ self._by_nut @ self._mean

    def nearby(
        self, nut: np.ndarray, guess: np.ndarray | None = None, sweeps: Sweeps = THOROUGH
    ) -> np.ndarray | None:
        """Solve for the flow with another `nut` (cells,), without linearising anew.

        The residual is not zero at the solver's flow, so it is held at its value there.

        Returns:
            How far the state moves, for `change` or as a later `guess`. None if that is too far.
        """
        equations, nut = self._equations, self._mean @ nut
        moved = np.zeros_like(self._state) if guess is None else guess
        ends, updates, left = [], [], np.inf
        for _ in range(sweeps.most):
            with np.errstate(all="ignore"):
                residual = equations.residual(self._state + moved, nut) - self._residual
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

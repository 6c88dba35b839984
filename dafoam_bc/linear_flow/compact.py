"""A matrix like the Jacobian, in which a cell sees only those across its faces.

It is what a coupled solver has: upwind convection with the flux held, diffusion with no correction
for slanted faces, Gauss's gradient and divergence, and the compact half of Rhie and Chow's term.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from dafoam_bc.linear_flow.dual import Dual, joined, product
from dafoam_bc.linear_flow.equations import Equations

_RELAXATION = 0.95
"""The momentum diagonal is divided by this. With 1, closed eddies stall the multigrid."""


def compact_matrix(
    equations: Equations, state: np.ndarray, inputs: Mapping[str, np.ndarray]
) -> sparse.csr_array:
    """Build it, with the Jacobian's rows and columns. The arguments are an `Assembler`'s."""
    grid = equations.grid
    held = equations.transport(state, inputs)
    U, p, forces = equations.parts(Dual.variable(state, 0, len(state)))
    faces = equations.boundary_with(inputs.get("inflow")).values(grid, U, p)

    far_share = np.where(held.phi[grid.links] < 0, 1.0, 0.0)
    upwind = grid.far.blended(far_share, grid.near.plain)(U)
    U_slope = joined(grid.difference(U) / grid.depths[grid.links, None], faces.U_slope)
    through = held.phi[:, None] * joined(upwind, faces.U)
    through = through - (held.nu_eff * grid.sizes)[:, None] * U_slope
    in_cells = grid.gradient(p, faces.p)
    for zone in equations.zones:
        in_cells = in_cells + product("cij,cj->ci", zone.drag(U.value), U)
    diagonal = (1 / _RELAXATION - 1) * held.diagonal - grid.outflow(held.phi)
    momentum = grid.outflow(through) + diagonal[:, None] * U + grid.volumes[:, None] * in_cells

    p_slope = joined(grid.difference(p), faces.p - grid.beside(p)) / grid.depths
    conductance = joined(grid.linear(held.D), grid.beside(held.D)) * grid.sizes
    continuity = grid.outflow(equations.flux(U, faces.U) - conductance * p_slope)
    return equations.stacked(U, p, forces, momentum, continuity).jacobian

"""How held sources answer to the velocity in their own cells, as a rotor or a canopy does.

The equations lack those sources, so in their cells the residual of a solved flow *is* their force.
Its change dR between two solves, over that in the velocity, is a secant drag for each cell:

    drag = -(dR / V) dU' / |dU|^2

That says nothing of other directions than dU. A source that resists dU is taken to resist all.
"""

from dataclasses import replace

import numpy as np

from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.linear_flow.linearised import Inputs
from dafoam_bc.linear_flow.sources import Porosity
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.geometry import TINY

_LEAST_CHANGE = 0.05
"""Of the typical change in those cells. One whose velocity changed by less tells nothing."""


def secant_drag(
    equations: Equations, before: tuple[Flow, Inputs], after: tuple[Flow, Inputs]
) -> np.ndarray:
    """That in each of `equations.held_cells`, (n, d, d) in 1/s, from two flows and inputs."""
    cells = equations.held_cells
    velocities = []
    forces = []
    for flow, inputs in (before, after):
        U = flow.U @ equations.grid.axes.T
        momentum = equations.parts(equations.residual(equations.state(U, flow.p), inputs))[0]
        velocities.append(U[cells])
        forces.append(momentum[cells] / equations.grid.volumes[cells, None])
    change = velocities[1] - velocities[0]
    squares = np.sum(change**2, axis=1)
    squares += _LEAST_CHANGE**2 * squares.mean() + TINY
    along = -np.einsum("ci,cj,c->cij", forces[1] - forces[0], change, 1 / squares)
    across = np.eye(change.shape[1]) - np.einsum("ci,cj,c->cij", change, change, 1 / squares)
    resistance = np.maximum(np.trace(along, axis1=1, axis2=2), 0)
    return along + resistance[:, None, None] * across


def with_drag(equations: Equations, drag: np.ndarray) -> Equations:
    """The equations with such a `drag` (n, d, d) in them."""
    share = np.zeros(equations.grid.cell_count)
    share[equations.held_cells] = 1
    linear = np.zeros((len(share), *drag.shape[1:]))
    linear[equations.held_cells] = drag
    zone = Porosity(share=share, linear=linear, nonlinear=0 * drag[0], implicit=(0.0, 0.0))
    return replace(equations, porous=(*equations.porous, zone))

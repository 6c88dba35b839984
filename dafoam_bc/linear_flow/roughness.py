"""Regularising the Jacobian in cells that are too coarse for the flow through them.

Linearised convection has Newton's term, dphi (U_f - U), which is about V (dU . grad) U. Where the
flow converges, it makes a change dU grow, at the rate of the most negative eigenvalue of grad U.
The cell's own diagonal a_P / V washes the change out. In a resolved flow the latter wins by far.

Beside a snapped surface it may lose. The Jacobian then has unstable modes of a cell or two, which
in the solver stop growing at a tiny size, but which spoil a linear response everywhere. So
Newton's term is scaled down in just those cells. Shear has no such eigenvalue, so thin cells in a
boundary layer are left alone, and the rule depends on neither the axes nor the units.
"""

import numpy as np

from dafoam_bc.linear_flow.grid import Grid

_MOST_GROWTH = 0.8
"""Over the rate of washing out. At 1 a cell would be unstable even with steady neighbours."""


def newton_shares(
    grid: Grid, U: np.ndarray, U_faces: np.ndarray, diagonal: np.ndarray
) -> np.ndarray:
    """How much of Newton's term each cell keeps, (cells,): min(1, limit / growth)^2.

    Args:
        U, U_faces: (cells, d) and (faces, d), in m/s. The latter is what each face carries.
        diagonal: (cells,), a_P in m3/s, as upwind convection would give it.
    """
    flows = grid.outflow(grid.areas[:, :, None] * U_faces[:, None, :])
    flows -= grid.outflow(grid.areas)[:, :, None] * U[:, None, :]
    gradients = flows / diagonal[:, None, None]
    growth = np.zeros(len(U))
    steep = np.linalg.norm(gradients, axis=(1, 2)) > _MOST_GROWTH  # no eigenvalue passes the norm
    growth[steep] = -np.linalg.eigvals(gradients[steep]).real.min(axis=1)
    return np.maximum(growth / _MOST_GROWTH, 1) ** -2

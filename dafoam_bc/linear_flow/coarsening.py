"""Choosing which cells to merge, so that the linearisation fits in a given memory."""

from bisect import bisect_right

import numpy as np

from dafoam_bc.linear_flow.boundary import Rule
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.geometry import TINY
from dafoam_bc.mesh.merging import paired

_BYTES_AN_ENTRY = 10
"""Of the factors, with their indices and the work space."""
_FILL_2D, _FILL_3D = 10, 25
"""Pairs of cells that the factors couple: so many n log2(n), and n^(4/3). Measured on the hills
and a step, and on a town meshed by snappyHexMesh."""
_BYTES_A_BLOCK = 1000
"""For each cell and pair of its unknowns, while the Jacobian is put together."""
_EVEN_OUT = 0.1
"""Of the mean change across a face. It is added to each, so that still fluid is merged evenly."""
_SPARED = 30
"""How much dearer it is to merge a wall's cell with one off the wall, or across a zone's edge."""
_WHOLE_SIDE, _LOPSIDED = 0.7, 100
"""A face that covers less of either cell's side is so much dearer: it would make an L shape."""
_GRAZING = 1e-3
"""Of the top speed. A face with less flow through it is a wall."""


def bytes_needed(equations: Equations, cells: int) -> float:
    """Estimate the memory that it takes to linearise on so many cells."""
    blocks = (len(equations.grid.axes) + 1) ** 2
    flat = len(equations.grid.axes) < 3 or (equations.boundary.U_rule == Rule.WEDGE).any()
    fill = _FILL_2D * cells * np.log2(cells) if flat else _FILL_3D * cells ** (4 / 3)
    return float(blocks * (_BYTES_AN_ENTRY * fill + _BYTES_A_BLOCK * cells))


def cells_that_fit(equations: Equations, limit: float) -> int:
    """The most cells, up to the mesh's own, that need no more than `limit` bytes."""
    counts = range(1, equations.grid.cell_count + 1)
    return max(bisect_right(counts, limit, key=lambda cells: bytes_needed(equations, cells)), 1)


def merged_groups(equations: Equations, flow: Flow, target: int) -> np.ndarray:
    """Number the cells (cells,) by the merged cell that each joins, with about `target` of those.

    Cells are merged first where the flow differs least between them, which is mostly along it.
    """
    fine, boundary = equations.grid, equations.boundary
    speed = np.linalg.norm(flow.U, axis=1).max() or 1.0
    through = np.abs(np.sum(boundary.U * fine.normals[fine.boundary], axis=1))
    walls = (boundary.U_rule == Rule.GIVEN) & (through < _GRAZING * speed)
    at_wall = np.isin(np.arange(fine.cell_count), fine.owner[fine.boundary][walls])
    kinds = np.column_stack([at_wall, *(z.share for z in equations.zones)])
    values = np.column_stack([flow.U / speed, flow.p / speed**2])

    grid, groups = fine, np.arange(fine.cell_count)
    while grid.cell_count > target and len(grid.neighbour):
        inner, mean = len(grid.neighbour), fine.averaging(groups)
        a, b, sizes = grid.owner[:inner], grid.neighbour, np.bincount(groups)
        means, inside = mean @ values, mean @ kinds > 0
        change = np.linalg.norm(means[a] - means[b], axis=1)
        costs = (change + _EVEN_OUT * change.mean() + TINY) * (sizes[a] + sizes[b])
        costs[(inside[a] != inside[b]).any(axis=1)] *= _SPARED
        heights = 2 * grid.depths[:inner] * [grid.far_shares[:inner], 1 - grid.far_shares[:inner]]
        full = (grid.sizes[:inner] * heights / grid.volumes[[a, b]]).min(axis=0) > _WHOLE_SIDE
        costs[~full] *= _LOPSIDED
        pairs = paired(a, b, grid.normals[:inner] * full[:, None], costs, grid.cell_count - target)
        groups = pairs[groups]
        grid = fine.merged(groups)
    return groups

"""Choosing which cells to merge, so that an LU fits in a given memory."""

import numpy as np

from dafoam_bc.linear_flow.boundary import Rule
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.geometry import TINY
from dafoam_bc.mesh.merging import paired

_EVEN_OUT = 0.1
"""Of the mean change across a face. It is added to each, so that still fluid is merged evenly."""
_SPARED = 30
"""How much dearer it is to merge a wall's cell with one off the wall, or across a zone's edge."""
_WHOLE_SIDE, _LOPSIDED = 0.7, 100
"""A face that covers less of either cell's side is so much dearer: it would make an L shape."""
_GRAZING = 1e-3
"""Of the top speed. A face with less flow through it is a wall."""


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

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
_WHOLE_SIDE = 0.7
"""A face that covers less of either cell's side would make an L shape."""
_LOPSIDED = 100
"""Merging across it is so much dearer."""
_GRAZING = 1e-3
"""Of the top speed. A face with less flow through it is a wall."""


def merged_groups(equations: Equations, flow: Flow, target: int) -> np.ndarray:
    """Number the cells, (cells,), by the merged cell that each joins.

    Args:
        equations: on the mesh's own cells.
        flow: cells are merged first where this differs least between them: mostly along it.
        target: about how many merged cells there are to be.
    """
    fine = equations.grid
    boundary = equations.boundary
    speed = np.linalg.norm(flow.U, axis=1).max() or 1.0
    through = np.abs(np.sum(boundary.U * fine.normals[fine.boundary], axis=1))
    walls = (boundary.U_rule == Rule.GIVEN) & (through < _GRAZING * speed)
    at_wall = np.isin(np.arange(fine.cell_count), fine.owner[fine.boundary][walls])
    kinds = np.column_stack([at_wall, *(z.share for z in equations.zones)])
    values = np.column_stack([flow.U / speed, flow.p / speed**2])

    grid = fine
    groups = np.arange(fine.cell_count)
    while grid.cell_count > target and len(grid.neighbour):
        inner = len(grid.neighbour)
        mean = fine.averaging(groups)
        a = grid.owner[:inner]
        b = grid.neighbour
        sizes = np.bincount(groups)
        means = mean @ values
        inside = mean @ kinds > 0
        change = np.linalg.norm(means[a] - means[b], axis=1)
        costs = (change + _EVEN_OUT * change.mean() + TINY) * (sizes[a] + sizes[b])
        costs[(inside[a] != inside[b]).any(axis=1)] *= _SPARED
        heights = 2 * grid.depths[:inner] * [grid.far_shares[:inner], 1 - grid.far_shares[:inner]]
        full = (grid.sizes[:inner] * heights / grid.volumes[[a, b]]).min(axis=0) > _WHOLE_SIDE
        costs[~full] *= _LOPSIDED
        normals = np.where(full[:, None], grid.normals[:inner], 0.0)
        pairs = paired(a, b, normals, costs, grid.cell_count - target)
        groups = pairs[groups]
        grid = fine.merged(groups)
    return groups

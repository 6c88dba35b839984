"""A plane cut through the cells of a mesh."""

import numpy as np

from dafoam_bc.mesh.polymesh import Mesh


def cut(mesh: Mesh, origin: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the cells that a plane cuts.

    Args:
        origin: (3,), a point of the plane, in m.
        axes: (2, 3), orthonormal directions in it.

    Returns:
        The cells (n,), and their outlines (n, most corners, 2) along those axes, in m. Shorter
        outlines repeat their last corner.
    """
    height = (mesh.points - origin) @ np.cross(*axes)
    following = np.arange(1, len(mesh.corners) + 1)
    following[mesh.offsets[1:] - 1] = mesh.offsets[:-1]
    above = (height > 0)[mesh.corners]
    edges = np.flatnonzero(above != above[following])
    ends = np.sort([mesh.corners[edges], mesh.corners[following[edges]]], axis=0)
    faces = np.searchsorted(mesh.offsets, edges, side="right") - 1
    inner = faces < len(mesh.neighbour)
    cells = np.concatenate([mesh.owner[faces], mesh.neighbour[faces[inner]]])
    cells, a, b = np.unique(np.vstack([cells, np.hstack([ends, ends[:, inner]])]), axis=1)
    share = (height[a] / (height[a] - height[b]))[:, None]
    corners = ((1 - share) * mesh.points[a] + share * mesh.points[b]) @ axes.T

    cells, first, sizes = np.unique(cells, return_index=True, return_counts=True)
    if not len(cells):
        return cells, np.empty((0, 3, 2))
    owner = np.repeat(np.arange(len(cells)), sizes)
    spokes = corners - (np.add.reduceat(corners, first) / sizes[:, None])[owner]
    corners = corners[np.lexsort((np.arctan2(spokes[:, 1], spokes[:, 0]), owner))]
    return cells, corners[first[:, None] + np.minimum(np.arange(sizes.max()), sizes[:, None] - 1)]

"""Interpolation, in the fluid and along walls, that is exact for linear fields."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dafoam_bc.mesh.directions import solved_directions
from dafoam_bc.mesh.nodes import Nodes
from dafoam_bc.mesh.polymesh import Mesh

_FLAT = 1e-11
"""A direction with less than this share of the points' second moment gets no slope."""
_THINNEST = 1e-16
"""Floors a cell's squared thickness over its squared length, which rounding can make zero."""
_ON_A_NODE = 1e-3
"""A squared distance, in cell widths, that keeps the closeness finite on a node itself."""
_ON_A_FACE = 1e-4
"""Likewise in face widths, along a wall."""
_AT_THE_WALL = 1e-6
"""The weight that cells keep at a wall: its faces alone could not give the slope away from it."""
_SAME_WALL = 0.7
"""The cosine of about 45 degrees. Faces that differ by more lie round a corner."""


def cell_weights(nodes: Nodes, points: np.ndarray, cells: np.ndarray) -> sparse.coo_array:
    """Interpolate in the fluid, from the nodes within two faces of each point's cell.

    Args:
        nodes: where the field's values are known.
        points: (n, 3), in m.
        cells: (n,), the cell that holds each.

    Returns:
        The weights, (n, nodes).
    """
    mesh = nodes.mesh
    axes = solved_directions(nodes.mesh)
    reach = (nodes.links[cells] @ nodes.links).tocoo()
    rows = reach.row
    near = reach.col
    # Distances are in the cell's own widths, or a thin cell would see only one direction.
    sides = mesh.cell_faces[cells].tocoo()
    spokes = (mesh.face_centres[sides.col] - mesh.centres[cells[sides.row]]) @ axes.T
    sizes, frames = np.linalg.eigh(_moments(sides.row, spokes, np.ones(len(spokes))))
    metric = frames / np.sqrt(np.maximum(sizes, _THINNEST * sizes[:, -1:]))[:, None]
    offsets = np.einsum("ni,nij->nj", (nodes.positions[near] - points[rows]) @ axes.T, metric[rows])
    closeness = (np.sum(offsets**2, axis=1) + _ON_A_NODE) ** -2

    # Towards a wall its faces take over, so that the wall's value holds between their centres.
    on_wall = nodes.is_fixed(nodes.across[sides.col])
    faces = sides.col[on_wall]
    probes = sides.row[on_wall]
    normals = mesh.normals(faces)
    centres = mesh.face_centres[faces]
    height = np.sum((centres - points[probes]) * normals, axis=1)
    height /= np.sum((centres - mesh.centres[cells[probes]]) * normals, axis=1)
    clearance = np.ones(len(points))
    np.minimum.at(clearance, probes, np.clip(height, _AT_THE_WALL, 1))
    closeness *= np.where(nodes.is_fixed(near), 1, clearance[rows])
    weights = _linear_weights(rows, offsets, closeness)
    return sparse.coo_array((weights, (rows, near)), (len(points), len(nodes)))


def wall_weights(
    mesh: Mesh, points: np.ndarray, faces: np.ndarray, walls: np.ndarray
) -> sparse.coo_array:
    """Interpolate along a wall, from the faces round each point's own.

    Args:
        points: (n, 3), in m.
        faces: (n,), the face that holds each.
        walls: the faces that may be drawn on.

    Returns:
        The weights, (n, all faces).
    """
    axes = solved_directions(mesh)
    count = min(len(walls), 3 ** max(len(axes) - 1, 1))  # three along each direction of the wall
    tree = KDTree(mesh.face_centres[walls])
    near = walls[tree.query(mesh.face_centres[faces], list(range(1, count + 1)))[1]]
    normals = mesh.normals(faces)
    rows, column = np.nonzero(np.sum(mesh.normals(near) * normals[:, None], axis=2) > _SAME_WALL)
    others = near[rows, column]
    offsets = mesh.face_centres[others] - points[rows]
    offsets = (offsets - normals[rows] * np.sum(offsets * normals[rows], 1, keepdims=True)) @ axes.T
    offsets /= face_widths(mesh, faces)[rows, None]
    weights = _linear_weights(rows, offsets, (np.sum(offsets**2, axis=1) + _ON_A_FACE) ** -2)
    return sparse.coo_array((weights, (rows, others)), (len(points), len(mesh.owner)))


def face_widths(mesh: Mesh, faces: np.ndarray) -> np.ndarray:
    """Each face's greatest width along the directions that are solved, or its cell's depth."""
    axes = solved_directions(mesh)
    spokes = (mesh.outlines(faces) - mesh.face_centres[faces, None]) @ axes.T
    depth = np.linalg.norm(mesh.face_centres[faces] - mesh.centres[mesh.owner[faces]], axis=1)
    return np.maximum(2 * np.linalg.norm(spokes, axis=2).max(axis=1), depth)


def _linear_weights(rows: np.ndarray, offsets: np.ndarray, closeness: np.ndarray) -> np.ndarray:
    """Fit a plane through each row's points by least squares, and read it at zero offset.

    Args:
        rows: (entries,), the row that each entry belongs to.
        offsets: (entries, d), where it lies from that row's point.
        closeness: (entries,), how much it counts for in the fit.

    Returns:
        The weight of each entry's value, (entries,).
    """
    # weight_i = share_i (1 - (x_i - c)' C^-1 c), with c the centre and C the moments about it.
    shares = closeness / np.bincount(rows, closeness)[rows]
    centre = np.column_stack([np.bincount(rows, shares * column) for column in offsets.T])
    centred = offsets - centre[rows]
    inverse = np.linalg.pinv(_moments(rows, centred, shares), rcond=_FLAT, hermitian=True)
    lean = np.einsum("rij,rj->ri", inverse, centre)
    return shares * (1 - np.sum(centred * lean[rows], axis=1))


def _moments(rows: np.ndarray, offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row, the weighted sum of x x' over its entries, (rows, d, d)."""
    sums = [[np.bincount(rows, weights * a * b) for a in offsets.T] for b in offsets.T]
    return np.moveaxis(np.array(sums), -1, 0)

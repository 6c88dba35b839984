"""Quantities on walls: interpolation between faces, and the shear stress on each."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dafoam_bc.mesh.interpolation import Stencils, linear_weights
from dafoam_bc.mesh.periodicity import solved_directions
from dafoam_bc.mesh.polymesh import Mesh


def wall_weights(
    mesh: Mesh, points: np.ndarray, faces: np.ndarray, walls: np.ndarray
) -> sparse.coo_array:
    """Shape (points, all faces): from nearby wall faces that look the same way as `faces`."""
    axes = solved_directions(mesh)
    count = min(len(walls), 3 ** max(len(axes) - 1, 1))
    near = walls[
        KDTree(mesh.face_centres[walls]).query(mesh.face_centres[faces], list(range(1, count + 1)))[
            1
        ]
    ]
    normals = mesh.normals(faces)
    rows, column = np.nonzero(np.sum(mesh.normals(near) * normals[:, None], axis=2) > 0.7)
    others = near[rows, column]
    offsets = mesh.face_centres[others] - points[rows]
    offsets = (offsets - normals[rows] * np.sum(offsets * normals[rows], 1, keepdims=True)) @ axes.T
    offsets /= face_widths(mesh, faces)[rows, None]
    weights = linear_weights(rows, offsets, (np.sum(offsets**2, axis=1) + 1e-4) ** -2)
    return sparse.coo_array((weights, (rows, others)), (len(points), len(mesh.owner)))


def face_widths(mesh: Mesh, faces: np.ndarray) -> np.ndarray:
    """Each face's greatest width along the directions that are solved, or its cell's depth."""
    axes = solved_directions(mesh)
    spokes = (mesh.outlines(faces) - mesh.face_centres[faces, None]) @ axes.T
    depth = np.linalg.norm(mesh.face_centres[faces] - mesh.centres[mesh.owner[faces]], axis=1)
    return np.maximum(2 * np.linalg.norm(spokes, axis=2).max(axis=1), depth)


def shear_matrix(
    stencils: Stencils, cell_faces: sparse.csr_array, faces: np.ndarray, viscosity: np.ndarray
) -> sparse.csr_array:
    """The stress of the fluid on `faces`, three rows each, from U at the stencils' sources.

    As in OpenFOAM, the gradient on a wall is the cell's Gauss gradient with its normal part
    replaced by the difference to the wall, and the stress is nuEff dev(grad U + its transpose).
    """
    mesh = stencils.mesh
    cells, normals = mesh.owner[faces], mesh.normals(faces)
    depth = np.sum((mesh.face_centres[faces] - mesh.centres[cells]) * normals, axis=1)

    # grad U is a sum, over nodes, of an outer product: a vector `lever` times U(node) - U(cell).
    sides = cell_faces[cells].tocoo()
    nodes = np.where(sides.data > 0, stencils.across[sides.col], mesh.owner[sides.col])
    rows, around, signs, nodes = (a[nodes >= 0] for a in (sides.row, sides.col, sides.data, nodes))
    areas, centres = mesh.face_areas[around] * signs[:, None], mesh.centres[cells[rows]]
    share = np.sum((mesh.face_centres[around] - centres) * areas, 1) / np.sum(
        (stencils.positions[nodes] - centres) * areas, 1
    )
    levers = areas * (share / mesh.volumes[cells[rows]])[:, None]
    n = normals[rows]
    levers -= n * np.sum(levers * n, axis=1, keepdims=True)
    levers += n * ((around == faces[rows]) / depth[rows])[:, None]

    blocks = (
        np.sum(n * levers, axis=1)[:, None, None] * np.eye(3)
        + levers[:, :, None] * n[:, None, :]
        - 2 / 3 * n[:, :, None] * levers[:, None, :]
    ) * -viscosity[rows, None, None]
    entries, shape = np.arange(len(rows)), (len(rows), len(stencils.sources))
    signed = (
        np.repeat([1.0, -1.0], len(rows)),
        (np.tile(entries, 2), np.concatenate([nodes, cells[rows]])),
    )
    entry, i, j = np.nonzero(blocks)
    gather = sparse.csr_array(
        (blocks[entry, i, j], (3 * rows[entry] + i, 3 * entry + j)), (3 * len(faces), 3 * len(rows))
    )
    return gather @ stencils.of_vector(sparse.coo_array(signed, shape))

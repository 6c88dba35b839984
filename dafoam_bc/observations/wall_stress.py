"""The shear stress on wall faces, as a sparse matrix that acts on the velocity."""

import numpy as np
from scipy import sparse

from dafoam_bc.mesh.gradient import gauss_gradient
from dafoam_bc.mesh.nodes import Nodes


def shear_matrix(nodes: Nodes, faces: np.ndarray, viscosity: np.ndarray) -> sparse.csr_array:
    """Build tau = -nuEff n . dev(grad U + grad U') on `faces`, with n their outward normals.

    As in OpenFOAM, grad U on a wall is the cell's Gauss gradient, with its normal part replaced
    by the difference to the wall.

    Args:
        nodes: with `faces` among the fixed ones.
        viscosity: nuEff on each of `faces`, in m2/s.

    Returns:
        Shape (3 faces, 3 nodes.value_count), to be applied to the flattened U.
    """
    mesh = nodes.mesh
    cells = mesh.owner[faces]
    normals = mesh.normals(faces)
    depth = np.sum((mesh.face_centres[faces] - mesh.centres[cells]) * normals, axis=1)

    # grad U = sum over terms of lever dU', where dU = U(across) - U(cell).
    gradient = gauss_gradient(nodes, cells)
    rows = gradient.rows
    n = normals[gradient.rows]
    levers = gradient.levers - n * np.sum(gradient.levers * n, axis=1, keepdims=True)
    levers += n * ((gradient.faces == faces[rows]) / depth[rows])[:, None]

    # Each term adds -nuEff ((n . lever) I + lever n' - 2/3 n lever') dU.
    blocks = (
        np.sum(n * levers, axis=1)[:, None, None] * np.eye(3)
        + levers[:, :, None] * n[:, None, :]
        - 2 / 3 * n[:, :, None] * levers[:, None, :]
    ) * -viscosity[rows, None, None]
    terms = len(rows)
    ends = np.tile(np.arange(terms), 2), np.concatenate([gradient.across, cells[rows]])
    differences = sparse.coo_array((np.repeat([1.0, -1.0], terms), ends), (terms, len(nodes)))
    term, i, j = np.nonzero(blocks)
    stress = sparse.csr_array(
        (blocks[term, i, j], (3 * rows[term] + i, 3 * term + j)), (3 * len(faces), 3 * terms)
    )
    return stress @ nodes.of_vector(differences)

"""The body force of a stress: f = -div(T) = -(1 / V) sum over faces of S . T_face.

T_face is interpolated linearly, so what one cell loses its neighbour gains. On the boundary it
follows from the cell's tensor.
"""

from collections.abc import Collection

import numpy as np
from scipy import sparse

from dafoam_bc.linear_flow.boundary import wedge_turns
from dafoam_bc.linear_flow.grid import Grid, boundary_patches
from dafoam_bc.mesh.directions import wedge_normal
from dafoam_bc.mesh.polymesh import WEDGE, Mesh, Patch


def force_matrix(
    mesh: Mesh, tensors: np.ndarray, mirrors: Collection[Patch], unloaded: Collection[Patch]
) -> sparse.csr_array:
    """Build the matrix (3 cells, cells) from g to the flattened force of the stress g `tensors`.

    Args:
        tensors: (cells, 3, 3), symmetric.
        mirrors: patches that carry no shear stress.
        unloaded: patches that carry no stress at all. The others carry their cells'.
    """
    grid = Grid.of(mesh)
    axes = grid.axes
    links = grid.links.stop
    areas = grid.areas @ axes
    solved = axes.T @ axes
    faces = []
    cells = []
    tractions = []
    for weights, rotation in ((grid.linear.plain, np.eye(len(axes))), *grid.linear.turned):
        terms = sparse.coo_array(weights)
        R = axes.T @ rotation @ axes
        # (R T R') S, with R the rotation that brings the far cell's tensor to this side.
        traction = np.einsum("tij,tj->ti", tensors[terms.col], areas[terms.row] @ R) @ R.T
        faces.append(terms.row)
        cells.append(terms.col)
        tractions.append(terms.data[:, None] * traction)

    start = links
    middle = wedge_normal(mesh)
    for patch in boundary_patches(mesh):
        own = np.arange(start, start + patch.size)
        start += patch.size
        if patch in unloaded:
            continue
        n = mesh.normals(patch.faces)
        T = tensors[grid.owner[own]]
        if patch.kind == WEDGE:
            turns = wedge_turns(n, middle)
            T = turns @ T @ turns.transpose(0, 2, 1)
        traction = np.einsum("fij,fj->fi", T, areas[own])
        if patch in mirrors:
            traction = n * np.sum(n * traction, axis=1, keepdims=True)
        faces.append(own)
        cells.append(grid.owner[own])
        tractions.append(traction)

    place = (np.concatenate(faces), np.concatenate(cells))
    shape = grid.outflow.plain.shape[::-1]
    inflow = sparse.diags_array(-1 / grid.volumes) @ grid.outflow.plain
    components = sparse.vstack(
        [
            inflow @ sparse.csr_array((each, place), shape)
            for each in solved @ np.vstack(tractions).T
        ],
        format="csr",
    )
    matrix = components[np.arange(components.shape[0]).reshape(3, -1).T.ravel()]
    matrix.eliminate_zeros()
    return sparse.csr_array(matrix)

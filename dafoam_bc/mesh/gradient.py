"""The Gauss gradient of a field in the cells.

    grad f = (1 / V) sum over faces of S (f_face - f_cell),
    f_face - f_cell = share (f_across - f_cell),

with V the cell's volume and S a face's outward area vector. Taking f_cell off changes nothing, as
a cell's S add up to zero. It lets a face with no node across drop out, as if of zero gradient.
"""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.mesh.nodes import Nodes
from dafoam_bc.mesh.polymesh import Mesh


@dataclass(frozen=True, eq=False)
class Gradient:
    """The terms of that sum, one for each face of each of `cells` that has a node across.

    Term t adds `levers[t] * (f[across[t]] - f[cells[rows[t]]])` to the gradient's row `rows[t]`.

    Attributes:
        faces: (terms,), the face that each term is for.
        levers: (terms, 3), share S / V, in 1/m.
    """

    cells: np.ndarray
    rows: np.ndarray
    faces: np.ndarray
    across: np.ndarray
    levers: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The gradient (cells, 3) of a scalar's `values` (nodes,)."""
        steps = values[self.across] - values[self.cells[self.rows]]
        return np.column_stack(
            [np.bincount(self.rows, lever * steps, len(self.cells)) for lever in self.levers.T]
        )


def gauss_gradient(
    nodes: Nodes, cells: np.ndarray | None = None, share: float | None = None
) -> Gradient:
    """Build the gradient.

    Args:
        nodes: where the field's values are known.
        cells: (n,), those to build it in; by default all.
        share: one for all faces. By default each takes the value that is interpolated linearly
            along its normal, as in OpenFOAM's `Gauss linear`.
    """
    mesh = nodes.mesh
    cells = np.arange(mesh.cell_count) if cells is None else cells
    sides = mesh.cell_faces[cells].tocoo()
    across = np.where(sides.data > 0, nodes.across[sides.col], mesh.owner[sides.col])
    rows, faces, signs, across = (
        each[across >= 0] for each in (sides.row, sides.col, sides.data, across)
    )
    areas = mesh.face_areas[faces] * signs[:, None]
    shares = share
    if shares is None:
        centres = mesh.centres[cells[rows]]
        to_face = np.sum((mesh.face_centres[faces] - centres) * areas, axis=1)
        shares = to_face / np.sum((nodes.positions[across] - centres) * areas, axis=1)
    areas *= (shares / mesh.volumes[cells[rows]])[:, None]
    return Gradient(cells, rows, faces, across, levers=areas)


def midpoint_gradient(mesh: Mesh) -> Gradient:
    """The gradient from inner faces alone, each with the mean of its two cells.

    The prior's proposed length scales and its known slopes are defined with these weights. Other
    weights would give an unchanged study file another prior.
    """
    return gauss_gradient(Nodes(mesh), share=0.5)


def strain_rate(mesh: Mesh, U: np.ndarray) -> np.ndarray:
    """S = |grad U + grad U'| / sqrt(2), (cells,), in 1/s, by that gradient.

    Args:
        U: (cells, 3), in m/s.
    """
    gradient = midpoint_gradient(mesh)
    grad_U = np.stack([gradient(component) for component in U.T], axis=1)
    return np.sqrt(np.sum((grad_U + grad_U.transpose(0, 2, 1)) ** 2, axis=(1, 2)) / 2)

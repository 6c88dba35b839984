"""Interpolation weights that are exact for linear fields."""

import numpy as np
from scipy import sparse

from dafoam_bc.mesh.periodicity import couplings, solved_directions
from dafoam_bc.mesh.polymesh import Mesh


def linear_weights(rows: np.ndarray, offsets: np.ndarray, closeness: np.ndarray) -> np.ndarray:
    """Weights of a least-squares plane through each row's points, at zero offset.

    Entry i belongs to row `rows[i]`, lies at `offsets[i]` from it, and counts by `closeness[i]`.
    """
    shares = closeness / np.bincount(rows, closeness)[rows]
    centre = np.column_stack([np.bincount(rows, shares * column) for column in offsets.T])
    centred = offsets - centre[rows]
    inverse = np.linalg.pinv(_moments(rows, centred, shares), rcond=1e-11, hermitian=True)
    lean = np.einsum("rij,rj->ri", inverse, centre)
    return shares * (1 - np.sum(centred * lean[rows], axis=1))


def _moments(rows: np.ndarray, offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    sums = [[np.bincount(rows, weights * a * b) for a in offsets.T] for b in offsets.T]
    return np.moveaxis(np.array(sums), -1, 0)


class Stencils:
    """The nodes that values are known at: cells, their images across couplings, and boundary faces.

    Node i repeats entry `sources[i]` of the cells followed by the faces `fixed`, with any vector
    turned by `rotations[turns[i]]`.
    """

    def __init__(self, mesh: Mesh, fixed: np.ndarray) -> None:
        self.mesh, self.fixed = mesh, fixed
        count = mesh.cell_count
        positions, sources = (
            [mesh.centres, mesh.face_centres[fixed]],
            [np.arange(count + len(fixed))],
        )
        beside, turns, rotations = (
            [mesh.owner[fixed]],
            [np.zeros(count + len(fixed), int)],
            [np.eye(3)],
        )
        self.across = np.full(len(mesh.owner), -1)
        """The node on the other side of each face, or on the face itself; else -1."""
        self.across[: len(mesh.neighbour)], self.across[fixed] = mesh.neighbour, sources[0][count:]
        for coupling in couplings(mesh):
            cells = mesh.owner[coupling.twins(mesh)]
            self.across[coupling.patch.faces] = sum(map(len, sources)) + np.arange(len(cells))
            positions.append((mesh.centres[cells] - coupling.shift) @ coupling.rotation)
            sources.append(cells)
            beside.append(mesh.owner[coupling.patch.faces])
            turns.append(np.full(len(cells), len(rotations)))
            rotations.append(coupling.rotation.T)
        self.positions, self.sources = np.vstack(positions), np.concatenate(sources)
        self.turns, self.rotations = np.concatenate(turns), np.array(rotations)
        size, owners = len(self.sources), mesh.owner[: len(mesh.neighbour)]
        start = np.concatenate([np.arange(size), owners, mesh.neighbour, *beside])
        end = np.concatenate([np.arange(size), mesh.neighbour, owners, np.arange(count, size)])
        self._links = sparse.csr_array((np.ones(len(start), bool), (start, end)), (size, size))
        self._axes = solved_directions(mesh)

    def weights(
        self, points: np.ndarray, cells: np.ndarray, cell_faces: sparse.csr_array
    ) -> sparse.coo_array:
        """Shape (points, nodes), from the nodes within two faces of each point's cell."""
        mesh, count = self.mesh, self.mesh.cell_count
        reach = (self._links[cells] @ self._links).tocoo()
        rows, nodes = reach.row, reach.col
        # Distances are in the cell's own widths, or a thin cell would see only one direction.
        sides = cell_faces[cells].tocoo()
        spokes = (mesh.face_centres[sides.col] - mesh.centres[cells[sides.row]]) @ self._axes.T
        sizes, frames = np.linalg.eigh(_moments(sides.row, spokes, np.ones(len(spokes))))
        metric = frames / np.sqrt(np.maximum(sizes, 1e-16 * sizes[:, -1:]))[:, None]
        offsets = np.einsum(
            "ni,nij->nj", (self.positions[nodes] - points[rows]) @ self._axes.T, metric[rows]
        )
        closeness = (np.sum(offsets**2, axis=1) + 1e-3) ** -2

        # Towards a wall its faces take over, so that the wall's value holds between their centres.
        on = self.across[sides.col]
        wall = (on >= count) & (on < count + len(self.fixed))
        faces, own = sides.col[wall], sides.row[wall]
        normals, centres = mesh.normals(faces), mesh.face_centres[faces]
        height = np.sum((centres - points[own]) * normals, 1) / np.sum(
            (centres - mesh.centres[cells[own]]) * normals, 1
        )
        nearness = np.ones(len(points))
        np.minimum.at(nearness, own, np.clip(height, 1e-6, 1))
        on_wall = (nodes >= count) & (nodes < count + len(self.fixed))
        closeness *= np.where(on_wall, 1, nearness[rows])
        weights = linear_weights(rows, offsets, closeness)
        return sparse.coo_array((weights, (rows, nodes)), (len(points), len(self.sources)))

    def of_scalar(self, weights: sparse.coo_array) -> sparse.csr_array:
        """Weights on nodes as weights on the cells and fixed faces."""
        shape = (weights.shape[0], self.mesh.cell_count + len(self.fixed))
        return sparse.csr_array((weights.data, (weights.row, self.sources[weights.col])), shape)

    def of_vector(self, weights: sparse.coo_array) -> sparse.csr_array:
        """Likewise for a flattened vector field: three rows for each of `weights`."""
        blocks = weights.data[:, None, None] * self.rotations[self.turns[weights.col]]
        entry, i, j = np.nonzero(blocks)
        place = 3 * weights.row[entry] + i, 3 * self.sources[weights.col[entry]] + j
        shape = (3 * weights.shape[0], 3 * (self.mesh.cell_count + len(self.fixed)))
        return sparse.csr_array((blocks[entry, i, j], place), shape)

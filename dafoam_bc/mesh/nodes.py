"""The places where a field's values are known, which gradients and interpolation draw on."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from dafoam_bc.mesh.periodicity import Coupling
from dafoam_bc.mesh.polymesh import Mesh


class Nodes:
    """The cell centres, then some boundary faces, then cells' images across coupled patches.

    A field's values are given on the first two kinds only. An image repeats its cell's value.

    Args:
        fixed: the numbers of those faces.
        periodic: the couplings of those patches.

    Attributes:
        positions: (nodes, 3), in m.
        sources: (nodes,), which of the given values each node has.
        rotations, turns: a vector at node i is its source's, turned by `rotations[turns[i]]`.
        across: (faces,), the node beyond each face as its owner sees it; on a fixed face, the
            face's own; -1 on the rest of the boundary.
    """

    def __init__(
        self, mesh: Mesh, fixed: np.ndarray | None = None, periodic: Sequence[Coupling] = ()
    ) -> None:
        fixed = np.empty(0, int) if fixed is None else fixed
        self.mesh = mesh
        self.value_count = mesh.cell_count + len(fixed)
        self.across = np.full(len(mesh.owner), -1)
        self.across[: len(mesh.neighbour)] = mesh.neighbour
        self.across[fixed] = np.arange(mesh.cell_count, self.value_count)

        positions = [mesh.centres, mesh.face_centres[fixed]]
        sources = [np.arange(self.value_count)]
        turns = [np.zeros(self.value_count, int)]
        rotations = [np.eye(3)]
        for coupling in periodic:
            cells = mesh.owner[coupling.twins(mesh)]
            self.across[coupling.patch.faces] = sum(map(len, sources)) + np.arange(len(cells))
            positions.append((mesh.centres[cells] - coupling.shift) @ coupling.rotation)
            sources.append(cells)
            turns.append(np.full(len(cells), len(rotations)))
            rotations.append(coupling.rotation.T)
        self.positions = np.vstack(positions)
        self.sources = np.concatenate(sources)
        self.turns = np.concatenate(turns)
        self.rotations = np.array(rotations)

    def __len__(self) -> int:
        return len(self.sources)

    def is_fixed(self, nodes: np.ndarray) -> np.ndarray:
        """Which of these nodes are boundary faces."""
        return (nodes >= self.mesh.cell_count) & (nodes < self.value_count)

    @cached_property
    def links(self) -> sparse.csr_array:
        """Shape (nodes, nodes): each node to itself, and each cell to those across its faces."""
        mesh = self.mesh
        own = np.arange(len(self))
        faces = np.flatnonzero(self.across >= 0)
        start = np.concatenate([own, mesh.owner[faces], mesh.neighbour])
        end = np.concatenate([own, self.across[faces], mesh.owner[: len(mesh.neighbour)]])
        return sparse.csr_array((np.ones(len(start), bool), (start, end)), (len(self), len(self)))

    def of_scalar(self, weights: sparse.coo_array) -> sparse.csr_array:
        """Turn weights (rows, nodes) into weights on a scalar's given values, (rows, values)."""
        place = weights.row, self.sources[weights.col]
        return sparse.csr_array((weights.data, place), (weights.shape[0], self.value_count))

    def of_vector(self, weights: sparse.coo_array) -> sparse.csr_array:
        """Likewise for a flattened vector field, (3 rows, 3 values)."""
        blocks = weights.data[:, None, None] * self.rotations[self.turns[weights.col]]
        entry, i, j = np.nonzero(blocks)
        place = 3 * weights.row[entry] + i, 3 * self.sources[weights.col[entry]] + j
        shape = (3 * weights.shape[0], 3 * self.value_count)
        return sparse.csr_array((blocks[entry, i, j], place), shape)

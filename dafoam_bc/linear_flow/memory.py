"""What a linearisation takes in memory by either solver, from the count of its cells."""

from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np

from dafoam_bc.linear_flow.pieces import PIECE_CELLS
from dafoam_bc.linear_flow.solvers.solver import RESTART, SIZE, WIDTH
from dafoam_bc.mesh.directions import vector_axes
from dafoam_bc.mesh.polymesh import WEDGE, Mesh

_MOST_SMALL_CELLS = 8000
"""In 3-D. Up to here an LU takes seconds, and its nearby flows make for better steps."""
_BYTES_AN_ENTRY = 10
"""Of the factors, with their indices and the work space."""
_FILL_2D = 10
"""The factors couple so many n log2(n) pairs of cells. Measured on the hills and a step."""
_FILL_3D = 25
"""Likewise n^(4/3). Measured on a town meshed by snappyHexMesh."""
_BYTES_A_BLOCK = 1000
"""For each cell and pair of its unknowns: the Jacobian, and its copies on their way to the LU."""

SHARED_BYTES = 5000
"""For each cell: the iterative solver's matrices, and the Jacobians by the inputs."""
_WORKER_BYTES = 4 * SIZE * WIDTH * (RESTART + 8) + 2000
"""For each cell and worker: GMRES's vectors, and the block's on their way there and back."""
_PIECE_BYTES = 35_000
"""For each cell of the piece that a worker differentiates."""


@dataclass(frozen=True)
class Size:
    """So many `cells`, with `components` of U in each. 1-D, 2-D and wedge meshes are flat."""

    cells: int
    components: int
    is_flat: bool

    @classmethod
    def of(cls, mesh: Mesh) -> "Size":
        components = len(vector_axes(mesh))
        is_wedge = any(patch.kind == WEDGE and patch.size for patch in mesh.patches)
        return cls(mesh.cell_count, components, components < 3 or is_wedge)

    @property
    def is_large_3d(self) -> bool:
        return not self.is_flat and self.cells > _MOST_SMALL_CELLS

    @property
    def direct_bytes(self) -> float:
        """For an LU."""
        cells = self.cells
        fill = _FILL_2D * cells * np.log2(cells) if self.is_flat else _FILL_3D * cells ** (4 / 3)
        blocks = (self.components + 1) ** 2
        return float(blocks * (_BYTES_AN_ENTRY * fill + _BYTES_A_BLOCK * cells))

    def iterative_bytes(self, workers: int) -> float:
        """For the iterative solver, over all processes, with so many workers at a time."""
        each = max(_WORKER_BYTES * self.cells, _PIECE_BYTES * min(self.cells, PIECE_CELLS))
        return float(SHARED_BYTES * self.cells + workers * each)

    def merged_to_fit(self, limit: float) -> "Size":
        """With the most cells, up to its own, whose LU needs no more than `limit` bytes."""
        counts = range(1, self.cells + 1)
        most = bisect_right(counts, limit, key=lambda n: replace(self, cells=n).direct_bytes)
        return replace(self, cells=max(most, 1))

"""The iterative solver: GMRES on the Jacobian, with multigrid on a compact matrix like it.

Both matrices are in 4 by 4 blocks, one for each pair of cells, whatever the mesh's dimension.
Their rows and columns are scaled by the root of the compact one's diagonal.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dafoam_bc.linear_flow.solvers import kernels
from dafoam_bc.linear_flow.solvers.gmres import gmres
from dafoam_bc.linear_flow.solvers.multigrid import Cycle, hierarchy, packed, unpacked
from dafoam_bc.linear_flow.solvers.solver import SIZE, WIDTH, Arrays, Workers

TOLERANCE = 1e-3
"""Of each right-hand side's norm. It leaves about 1% in the sensitivities."""
_BLOCKS_AT_ONCE = 2**18
"""16 MB of a matrix."""


class IterativeSolver:
    """A `LinearSolver`, which gives each of the `workers` a block of right-hand sides.

    Args:
        matrix, compact: (4 rows, 4 rows), with empty rows and columns as padding. They are
            scaled in place.
        places: (n,), where each of the caller's unknowns lies in them.
        constraints: how many of the last block rows are those of drives.

    Attributes:
        scales: (n,), the factor on each unknown's row and column.
        tolerance: of each right-hand side's norm, for its residual. Both are scaled.
        iterations: what each block so far took.
    """

    def __init__(
        self,
        matrix: sparse.bsr_array,
        compact: sparse.bsr_array,
        places: np.ndarray,
        constraints: int,
        workers: Workers,
    ) -> None:
        padding = np.ones(matrix.shape[0], np.float32)
        padding[places] = 0
        compact = compact + sparse.diags_array(padding).tobsr((SIZE, SIZE))
        scales = _scales(compact, constraints)
        for each in (matrix, compact):
            _scale(each, scales)
        arrays = packed("matrix", matrix) | hierarchy(compact, scales, constraints)
        self.scales = scales.ravel()[places]
        self._arrays = workers.share(arrays | {"places": places, "scales": self.scales})
        self._workers = workers
        self.tolerance = TOLERANCE
        self.rows_at_once = WIDTH * workers.count
        self.iterations: list[int] = []

    def solve(self, rows: np.ndarray) -> np.ndarray:
        return self._solve(rows, transposed=False)

    def solve_transposed(self, rows: np.ndarray) -> np.ndarray:
        return self._solve(rows, transposed=True)

    def close(self) -> None:
        self._workers.release(self._arrays)
        self._arrays = {}

    def _solve(self, rows: np.ndarray, transposed: bool) -> np.ndarray:
        blocks = [slice(first, first + WIDTH) for first in range(0, len(rows), WIDTH)]

        def tasks() -> Iterator[_Block]:
            for block in blocks:
                columns = np.ascontiguousarray(rows[block].T, np.float32)
                yield _Block(self._arrays, columns, transposed, self.tolerance)

        answers = self._workers.map(_solve_block, tasks())
        solutions = np.empty(rows.shape[::-1])
        for block, (columns, iterations) in zip(blocks, answers, strict=True):
            solutions[:, block] = columns
            self.iterations.append(iterations)
        return solutions.T


class _Block(NamedTuple):
    """One task. `columns` are its right-hand sides, (n, at most 16)."""

    arrays: Arrays
    columns: np.ndarray
    transposed: bool
    tolerance: float


def _solve_block(block: _Block) -> tuple[np.ndarray, int]:
    """The solutions, shaped as the right-hand sides are, and the iterations that they took."""
    arrays = block.arrays
    size, count = block.columns.shape
    places = arrays["places"]
    scales = arrays["scales"].astype(np.float32)[:, None]
    scaled = np.zeros((size, WIDTH), np.float32)
    np.multiply(block.columns, scales, out=scaled[:, :count])
    norms = np.sqrt(np.einsum("ij,ij->j", scaled, scaled, dtype=float))
    used = norms > 0
    if not used.any():
        return np.zeros_like(block.columns), 0
    # Idle columns would be a waste. Filled with noise, they find slow modes for the others.
    idle = np.count_nonzero(~used)
    scaled[:, ~used] = np.random.default_rng(0).standard_normal((size, idle), np.float32)
    scaled /= np.where(used, norms, size**0.5).astype(np.float32)
    b = kernels.vectors(len(arrays["matrix-starts"]) - 1)
    b.reshape(-1, WIDTH)[places] = scaled
    del scaled

    def multiply(x: np.ndarray, result: np.ndarray) -> None:
        # The matrix is asked for each time, so that the solve ends once it has been released.
        product = kernels.multiply_transposed if block.transposed else kernels.multiply
        product(unpacked("matrix", arrays), x, result)

    tolerances = np.where(used, block.tolerance, np.inf)
    x, iterations = gmres(multiply, Cycle(arrays, block.transposed), b, tolerances)
    solutions = x.reshape(-1, WIDTH)[places, :count]
    solutions *= scales
    solutions *= norms[:count].astype(np.float32)
    return solutions, iterations


def _scales(compact: sparse.bsr_array, constraints: int) -> np.ndarray:
    """1 / sqrt(|diagonal|), (block rows, 4). A constraint's is that of its Schur complement."""
    diagonal = np.abs(compact.diagonal()).astype(float)
    for row in np.flatnonzero(diagonal == 0) if constraints else ():
        unit = np.eye(1, len(diagonal), int(row))[0]
        coupling = np.abs((compact @ unit) * (compact.T @ unit))
        diagonal[row] = coupling[coupling > 0] @ (1 / diagonal[coupling > 0])
    return np.where(diagonal > 0, diagonal, 1).reshape(-1, SIZE) ** -0.5


def _scale(matrix: sparse.bsr_array, scales: np.ndarray) -> None:
    rows = np.repeat(np.arange(len(scales), dtype=np.int32), np.diff(matrix.indptr))
    single = scales.astype(np.float32)
    for first in range(0, len(rows), _BLOCKS_AT_ONCE):
        some = slice(first, first + _BLOCKS_AT_ONCE)
        matrix.data[some] *= np.einsum(
            "bi,bj->bij", single[rows[some]], single[matrix.indices[some]]
        )

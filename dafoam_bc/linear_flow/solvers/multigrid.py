"""An aggregation multigrid for the coupled equations of U and p, as a preconditioner.

Cells are paired three times over by their coupling in the pressure equation, and a group's
equations are the sums of its cells'. A cycle corrects from the coarser level, and then smooths by
a diagonal incomplete LU of the 4 by 4 blocks.

The last rows of a matrix may be *constraints*, such as a drive's, with a zero on the diagonal.
They pass to each level as they are, and only the coarsest solves them.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np
from pyamg.aggregation.aggregate import pairwise_aggregation
from scipy import sparse

from dafoam_bc.linear_flow.solvers import kernels
from dafoam_bc.linear_flow.solvers.kernels import Matrix
from dafoam_bc.linear_flow.solvers.solver import SIZE, WIDTH, Arrays, Singular

_PAIRINGS = 3
_COARSEST = 150
"""Cells. The inverse of so few is as quick to apply as one more level."""
_LEAST_SHRINKING = 0.8
"""A level with a larger share of the last one's cells has only islands left."""
_SWEEPS = 2
_PARTS = ("starts", "columns", "blocks")


def packed(name: str, matrix: sparse.bsr_array) -> dict[str, np.ndarray]:
    """A matrix as the three arrays that the kernels take, under names that begin with `name`."""
    parts = (matrix.indptr, np.int32), (matrix.indices, np.int32), (matrix.data, np.float32)
    return {
        f"{name}-{part}": np.ascontiguousarray(*array)
        for part, array in zip(_PARTS, parts, strict=True)
    }


def unpacked(name: str, arrays: Arrays) -> Matrix:
    starts, columns, blocks = (np.asarray(arrays[f"{name}-{part}"]) for part in _PARTS)
    return starts, columns, blocks


def hierarchy(
    matrix: sparse.bsr_array, scales: np.ndarray, constraints: int
) -> dict[str, np.ndarray]:
    """Build all levels, for the matrix and for its transpose.

    Args:
        matrix: S C S, for a matrix C in physical units.
        scales: (cells, 4), the diagonal of S.
        constraints: how many of its last block rows are such.
    """
    arrays: dict[str, np.ndarray] = {}
    for level in count():
        cells = len(scales) - constraints
        if cells <= _COARSEST:
            break
        groups = _groups(matrix, scales, cells)
        if groups.max() + 1 > _LEAST_SHRINKING * len(groups):
            break
        for side, each in (("plain", matrix), ("transposed", matrix.T)):
            each.sort_indices()
            arrays |= packed(f"{side}{level}", each)
            inverses = np.zeros((len(scales), SIZE, SIZE), np.float32)
            kernels.incomplete_inverses(unpacked(f"{side}{level}", arrays), inverses[:cells])
            arrays[f"{side}{level}-inverses"] = inverses
        # A group's value is the same in each of its cells, in physical units.
        squares = np.column_stack([np.bincount(groups, each**-2.0) for each in scales.T])
        coarse_scales = squares**-0.5
        weights = (coarse_scales[groups] / scales)[:, :, None] * np.eye(SIZE)
        places = groups, np.arange(len(groups) + 1, dtype=np.int32)
        prolongation = sparse.bsr_array((weights.astype(np.float32), *places))
        arrays |= packed(f"prolongation{level}", prolongation)
        matrix = prolongation.T @ (matrix @ prolongation)
        scales = coarse_scales
    try:
        inverse = np.linalg.inv(matrix.toarray().astype(float))
    except np.linalg.LinAlgError:
        raise Singular("the linearised equations have no single solution") from None
    return arrays | {"coarsest": inverse.astype(np.float32)}


def _groups(matrix: sparse.bsr_array, scales: np.ndarray, cells: int) -> np.ndarray:
    """Number each block row by its group, in the order of the groups' first rows."""
    unscaled = sparse.diags_array(1 / scales[:cells, -1])
    entries = matrix.data[:, -1, -1].astype(float), matrix.indices, matrix.indptr
    pressure = sparse.csr_array(entries, (len(scales), len(scales)))[:cells, :cells]
    pressure = sparse.csr_array(unscaled @ pressure @ unscaled)
    pressure.indices = pressure.indices.astype(np.int32)
    pressure.indptr = pressure.indptr.astype(np.int32)
    groups = pairwise_aggregation(pressure, matchings=_PAIRINGS, norm="min")[0].indices
    groups = np.append(groups, groups.max() + 1 + np.arange(len(scales) - cells))
    firsts = np.unique(groups, return_index=True)[1]
    return np.argsort(np.argsort(firsts)).astype(np.int32)[groups]


@dataclass(frozen=True)
class _Level:
    """`work` has vectors on this level, and `coarse` four on the next."""

    matrix: Matrix
    inverses: np.ndarray
    prolongation: Matrix
    work: np.ndarray
    coarse: np.ndarray


class Cycle:
    """One W-cycle of a `hierarchy`, as an `Operator` of GMRES."""

    def __init__(self, arrays: Arrays, transposed: bool) -> None:
        side = "transposed" if transposed else "plain"
        coarsest = np.asarray(arrays["coarsest"])
        self._coarsest = coarsest.T if transposed else coarsest
        self._levels: list[_Level] = []
        for level in count():
            if f"{side}{level}-inverses" not in arrays:
                break
            prolongation = unpacked(f"prolongation{level}", arrays)
            groups = prolongation[1]
            self._levels.append(
                _Level(
                    matrix=unpacked(f"{side}{level}", arrays),
                    inverses=np.asarray(arrays[f"{side}{level}-inverses"]),
                    prolongation=prolongation,
                    work=kernels.vectors(len(groups) + 1),
                    coarse=kernels.vectors(4, groups.max() + 1),
                )
            )

    def __call__(self, b: np.ndarray, x: np.ndarray, depth: int = 0) -> None:
        """Write a rough solution for `b` into `x`. Both are (cells at that `depth`, 4, 16)."""
        if depth == len(self._levels):
            np.matmul(self._coarsest, b.reshape(-1, WIDTH), out=x.reshape(-1, WIDTH))
            return
        level = self._levels[depth]
        coarse_b, coarse_x, left, more = level.coarse
        kernels.multiply_transposed(level.prolongation, b, coarse_b)
        self(coarse_b, coarse_x, depth + 1)
        if depth + 1 < len(self._levels):
            kernels.multiply(self._levels[depth + 1].matrix, coarse_x, left)
            np.subtract(coarse_b, left, out=left)
            self(left, more, depth + 1)
            coarse_x += more
        kernels.multiply(level.prolongation, coarse_x, x)
        for _ in range(_SWEEPS):
            kernels.smooth(level.matrix, level.inverses, b, x, level.work)

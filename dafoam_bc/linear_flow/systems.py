"""The two ways to make a `LinearSystem`: for an LU, and for the iterative solver."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from dafoam_bc.linear_flow.compact import compact_matrix
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.linear_flow.pieces import PIECE_CELLS, Piece, interiors_of, pieces
from dafoam_bc.linear_flow.solvers.lu import LU
from dafoam_bc.linear_flow.solvers.solver import SIZE, LinearSystem, Workers

_ROUGH_SHARE = 0.005
"""Of the cells. With more that are rough, the nonlinear equations are no guide to the solver's."""
log = logging.getLogger(__name__)


class Assembler(Protocol):
    """Makes a `LinearSystem`, with a solver of its own kind."""

    def __call__(
        self, equations: Equations, state: np.ndarray, inputs: Mapping[str, np.ndarray]
    ) -> LinearSystem:
        """Linearise the `equations`.

        Args:
            state: (n,), each cell's U in m/s and p in m2/s2, then each drive's force in m/s2.
            inputs: "nut" (cells,) in m2/s, and any of "force", "inflow" and "boundary_nut".
        """


@dataclass(frozen=True)
class Direct:
    """An `Assembler` whose solver is an LU, on at most so many `threads`."""

    workers: Workers = field(default_factory=Workers)
    piece_cells: int = PIECE_CELLS
    threads: int = 1

    def __call__(
        self, equations: Equations, state: np.ndarray, inputs: Mapping[str, np.ndarray]
    ) -> LinearSystem:
        interiors = interiors_of(equations.grid, self.piece_cells)
        widths = {key: each.size for key, each in inputs.items()}
        layout = _Layout(np.arange(len(state)), len(state), widths)
        tasks = (layout.task(each) for each in pieces(equations, state, inputs, interiors))
        parts = _gathered(self.workers.map(_plain_rows, tasks), len(interiors))
        by_state = _in_order([part.by_state for part in parts], parts, len(state))
        by_input = _by_input(parts, len(state))
        is_smooth = sum(part.rough for part in parts) <= _ROUGH_SHARE * equations.grid.cell_count
        del parts
        log.debug("Factorising")
        return LinearSystem(LU(by_state, self.threads), by_input, is_exact=is_smooth)


@dataclass(frozen=True)
class Iterative:
    """An `Assembler` whose solver is GMRES with multigrid."""

    workers: Workers = field(default_factory=Workers)
    piece_cells: int = PIECE_CELLS

    def __call__(
        self, equations: Equations, state: np.ndarray, inputs: Mapping[str, np.ndarray]
    ) -> LinearSystem:
        from dafoam_bc.linear_flow.solvers.iterative import IterativeSolver  # numba loads slowly

        matrix, compact, places, by_input = self.matrices(equations, state, inputs)
        log.debug("Setting up the multigrid")
        solver = IterativeSolver(matrix, compact, places, len(equations.drives), self.workers)
        return LinearSystem(solver, by_input, is_exact=False)

    def matrices(
        self, equations: Equations, state: np.ndarray, inputs: Mapping[str, np.ndarray]
    ) -> tuple[sparse.bsr_array, sparse.bsr_array, np.ndarray, dict[str, sparse.csr_array]]:
        """The first three arguments of an `IterativeSolver`, and the Jacobians by the inputs."""
        interiors = interiors_of(equations.grid, self.piece_cells)
        drives = len(equations.drives)
        # Cells go piece by piece. U comes first in a block and p last, and a drive has its own.
        first = SIZE * np.argsort(np.concatenate(interiors))
        slots = [*range(len(equations.grid.axes)), SIZE - 1]
        places = np.append(first[:, None] + slots, SIZE * (len(first) + np.arange(drives)))
        size = SIZE * (len(first) + drives)
        layout = _Layout(places, size, {key: each.size for key, each in inputs.items()})
        tasks = (layout.task(each) for each in pieces(equations, state, inputs, interiors))
        parts = _gathered(self.workers.map(_block_rows, tasks), len(interiors))
        matrix = _stacked([part.by_state for part in parts], drives)
        compact = _stacked([part.compact for part in parts], drives)
        return matrix, compact, places, _by_input(parts, len(state))


class _Task(NamedTuple):
    """A piece, the matrix's `columns` for its state, and the widths of all the Jacobians."""

    piece: Piece
    columns: np.ndarray
    width: int
    input_widths: dict[str, int]


class _Layout(NamedTuple):
    """The column of each entry of the whole state, and the rest as in `_Task`."""

    columns: np.ndarray
    width: int
    input_widths: dict[str, int]

    def task(self, piece: Piece) -> _Task:
        return _Task(piece, self.columns[piece.state_places], self.width, self.input_widths)


class _Rows(NamedTuple):
    """A piece's share of the Jacobians, its equations' `numbers`, and its count of rough cells."""

    numbers: np.ndarray
    by_state: sparse.csr_array | sparse.bsr_array
    by_input: dict[str, sparse.csr_array]
    rough: int
    compact: sparse.bsr_array | None = None


def _gathered(answers: Iterator[_Rows], count: int) -> list[_Rows]:
    parts = []
    for done in range(count):
        log.debug(f"Linearising: {done} of {count} pieces")
        parts.append(next(answers))
    return parts


def _plain_rows(task: _Task) -> _Rows:
    piece = task.piece
    rows = task.piece.rows
    found = piece.equations.linearised(piece.state, piece.inputs)
    return _Rows(
        numbers=piece.state_places[rows],
        by_state=_renumbered(found.by_state[rows], task.columns, task.width),
        by_input={
            key: _renumbered(each[rows], piece.input_places[key], task.input_widths[key])
            for key, each in found.by_input.items()
        },
        rough=int(np.count_nonzero(found.is_rough[: piece.interior])),
    )


def _block_rows(task: _Task) -> _Rows:
    piece = task.piece
    plain = _plain_rows(task)
    drives = len(piece.equations.drives)
    block_row = np.arange(piece.interior + drives)
    per_row = np.where(block_row < piece.interior, len(piece.equations.grid.axes) + 1, 1)
    padded = SIZE * np.repeat(block_row, per_row) + task.columns[piece.rows] % SIZE

    def in_blocks(matrix: sparse.csr_array) -> sparse.bsr_array:
        lengths = np.zeros(SIZE * len(block_row) + 1, np.int32)
        lengths[padded + 1] = np.diff(matrix.indptr)
        entries = matrix.data.astype(np.float32), matrix.indices, lengths.cumsum(dtype=np.int32)
        return sparse.csr_array(entries, (len(lengths) - 1, task.width)).tobsr((SIZE, SIZE))

    compact = compact_matrix(piece.equations, piece.state, piece.inputs)[piece.rows]
    return plain._replace(
        by_state=in_blocks(plain.by_state),
        compact=in_blocks(_renumbered(compact, task.columns, task.width)),
    )


def _renumbered(matrix: sparse.csr_array, columns: np.ndarray, width: int) -> sparse.csr_array:
    places = columns.astype(np.int32)[matrix.indices], matrix.indptr.astype(np.int32)
    return sparse.csr_array((matrix.data, *places), (matrix.shape[0], width))


def _in_order(matrices: list[sparse.csr_array], parts: list[_Rows], size: int) -> sparse.csr_array:
    """Put each part's rows where its `numbers` say. Those of a drive add up."""
    numbers = np.concatenate([part.numbers for part in parts]).astype(np.int32)
    entries = np.ones(len(numbers)), (numbers, np.arange(len(numbers), dtype=np.int32))
    return sparse.csr_array(entries, (size, len(numbers))) @ sparse.vstack(matrices, format="csr")


def _by_input(parts: list[_Rows], size: int) -> dict[str, sparse.csr_array]:
    keys = list(parts[0].by_input)
    return {key: _in_order([part.by_input.pop(key) for part in parts], parts, size) for key in keys}


def _stacked(matrices: list[sparse.bsr_array], drives: int) -> sparse.bsr_array:
    """One below another, but for the last block rows of each, the `drives`, which add up."""
    ends = [len(each.indptr) - 1 - drives for each in matrices]
    parts = [_block_slice(each, 0, end) for each, end in zip(matrices, ends, strict=True)]
    if drives:
        first, *others = (
            _block_slice(each, end, end + drives) for each, end in zip(matrices, ends, strict=True)
        )
        parts.append(sum(others, first))
    starts = np.cumsum(np.concatenate([[0], *(np.diff(each.indptr) for each in parts)]))
    blocks = np.concatenate([each.data for each in parts])
    columns = np.concatenate([each.indices for each in parts])
    size = matrices[0].shape[1]
    return sparse.bsr_array((blocks, columns, starts.astype(np.int32)), (size, size))


def _block_slice(matrix: sparse.bsr_array, first: int, end: int) -> sparse.bsr_array:
    starts = matrix.indptr[first : end + 1]
    own = slice(starts[0], starts[-1])
    entries = matrix.data[own], matrix.indices[own], starts - starts[0]
    return sparse.bsr_array(entries, (SIZE * (end - first), matrix.shape[1]))

"""The loops of the iterative solver, which numba compiles on first use, in about two seconds.

A *matrix* is the tuple (starts, columns, blocks) of compressed rows of 4 by 4 blocks. *Vectors*
are (cells, 4, 16): sixteen right-hand sides lie side by side, so that one pass over the matrix
serves them all. Both are in single precision.

Left to itself the compiler does not keep a cell's 64 numbers in vector registers, which costs a
factor of three. So they are one value here, a `Cell`, with its few operations spelt out for LLVM.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from dafoam_bc.linear_flow.solvers.solver import SIZE, WIDTH

CHUNK = 512
"""Cells of one vector that stay in the cache while those of many others stream past."""
Matrix = tuple[np.ndarray, np.ndarray, np.ndarray]

_RUN = 16
"""Cells that are gone over four times."""
_AHEAD = 24
"""How many cells ahead of those others are fetched."""
_instructions: Callable[[Any], Any] = intrinsic
_NUMBER = ir.FloatType()
_LANES = ir.VectorType(_NUMBER, WIDTH)
_ROWS = ir.ArrayType(_LANES, SIZE)
_FUSED = ("contract",)
"""Lets a product and a sum become one instruction."""


class Cell(numba.types.Type):
    """One cell of a vector: four rows of sixteen."""


@register_model(Cell)
class _CellModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Cell) -> None:
        super().__init__(manager, kind, _ROWS)


_CELL = Cell("Cell")


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep the machine code between runs, if there is a folder that can be written to."""
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:
        return numba.njit(function, nogil=True, error_model="numpy")


def _addresses(
    context: Any, builder: Any, kinds: Any, values: Any, item: Any, spacing: int
) -> Callable[[int], Any]:
    """Those of the items from number `spacing` n on, for `values` that begin with (array, n)."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    index = context.cast(builder, values[1], kinds[1], numba.intp)
    first = builder.mul(index, index.type(spacing))
    start = builder.gep(builder.bitcast(array.data, item.as_pointer()), [first])
    return lambda offset: builder.gep(start, [index.type(offset)])


@_instructions
def _zero(_: Any) -> Any:
    return _CELL(), lambda *_: _ROWS(None)


@_instructions
def _load(_: Any, vectors: Any, cell: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = map(
            _addresses(context, builder, signature.args, values, _LANES, SIZE), range(SIZE)
        )
        return cgutils.pack_array(builder, [builder.load(each, align=4) for each in places])

    return _CELL(vectors, cell), emit


@_instructions
def _store(_: Any, vectors: Any, cell: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        places = map(
            _addresses(context, builder, signature.args, values, _LANES, SIZE), range(SIZE)
        )
        for row, place in zip(cgutils.unpack_tuple(builder, values[2]), places, strict=True):
            builder.store(row, place, align=4)

    return numba.void(vectors, cell, value), emit


def _elementwise(instruction: str) -> Any:
    @_instructions
    def operation(_: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(*(cgutils.unpack_tuple(builder, each) for each in values), strict=True)
            rows = [getattr(builder, instruction)(*pair, flags=_FUSED) for pair in pairs]
            return cgutils.pack_array(builder, rows)

        return _CELL(first, second), emit

    return operation


def _accumulation(instruction: str, down: int, across: int, spacing: int) -> Any:
    """Make (total, array, n, vectors, cell) -> total +- block vectors[cell].

    The block's entry (i, j) is number `spacing` n + `down` i + `across` j in the array.
    """

    @_instructions
    def operation(_: Any, total: Any, array: Any, number: Any, vectors: Any, cell: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kinds = signature.args
            totals = cgutils.unpack_tuple(builder, values[0])
            entry_at = _addresses(context, builder, kinds[1:], values[1:], _NUMBER, spacing)
            row_at = _addresses(context, builder, kinds[3:], values[3:], _LANES, SIZE)
            first_lane = ir.VectorType(ir.IntType(32), WIDTH)(None)
            for j in range(SIZE):  # a row at a time, so that sixteen registers are enough
                row = builder.load(row_at(j), align=4)
                for i in range(SIZE):
                    entry = builder.load(entry_at(down * i + across * j))
                    entry = builder.insert_element(_LANES(None), entry, ir.IntType(32)(0))
                    entry = builder.shuffle_vector(entry, entry, first_lane)
                    term = builder.fmul(entry, row, flags=_FUSED)
                    totals[i] = getattr(builder, instruction)(totals[i], term, flags=_FUSED)
            return cgutils.pack_array(builder, totals)

        return _CELL(total, array, number, vectors, cell), emit

    return operation


@_instructions
def _prefetch(_: Any, vectors: Any, row: Any) -> Any:
    """Begin to fetch a row, four to a cell, into the cache. It may lie past the end."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = _addresses(context, builder, signature.args, values, _LANES, 1)(0)
        place = builder.bitcast(place, cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [place.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, word(0), word(3), word(1)])  # to read, keep near, as data

    return numba.void(vectors, row), emit


_plus = _elementwise("fadd")
_minus = _elementwise("fsub")
_plus_block = _accumulation("fadd", SIZE, 1, SIZE * SIZE)
_minus_block = _accumulation("fsub", SIZE, 1, SIZE * SIZE)
_plus_transposed = _accumulation("fadd", 1, SIZE, SIZE * SIZE)
# A cell of a vector is itself four blocks side by side, numbered from 16 times its own number.
# That gives the products with 16 by 16 matrices.
_plus_quarter = _accumulation("fadd", WIDTH, 1, SIZE)
_plus_quarter_transposed = _accumulation("fadd", 1, WIDTH, SIZE)


def vectors(*shape: int) -> np.ndarray:
    """Zeros (*shape, 4, 16), each row of which fills one line of the processor's cache."""
    size = int(np.prod(shape)) * SIZE * WIDTH
    line = WIDTH * 4
    room = np.zeros(size + WIDTH, np.float32)
    first = -room.ctypes.data % line // room.itemsize
    return room[first : first + size].reshape(*shape, SIZE, WIDTH)


@_compiled
def multiply(matrix: Matrix, x: np.ndarray, result: np.ndarray) -> None:
    """result = matrix x."""
    starts, columns, blocks = matrix
    for row in range(len(result)):
        total = _zero()
        for k in range(starts[row], starts[row + 1]):
            total = _plus_block(total, blocks, k, x, columns[k])
        _store(result, row, total)


@_compiled
def multiply_transposed(matrix: Matrix, x: np.ndarray, result: np.ndarray) -> None:
    """result = matrix' x."""
    starts, columns, blocks = matrix
    for row in range(len(result)):
        _store(result, row, _zero())
    for row in range(len(x)):
        for k in range(starts[row], starts[row + 1]):
            column = columns[k]
            _store(result, column, _plus_transposed(_load(result, column), blocks, k, x, row))


@_compiled
def smooth(
    matrix: Matrix, inverses: np.ndarray, b: np.ndarray, x: np.ndarray, work: np.ndarray
) -> None:
    """x += M^-1 (b - matrix x), for M = (D + L) D^-1 (D + U).

    Args:
        matrix: each row's columns must be sorted, and include its own.
        inverses: (cells, 4, 4), those of D.
        b, x: (cells, 4, 16).
        work: (cells + 1, 4, 16), which is overwritten.
    """
    starts, columns, blocks = matrix
    spare = len(x)
    for row in range(len(x)):
        left = _load(b, row)
        for k in range(starts[row], starts[row + 1]):
            left = _minus_block(left, blocks, k, x, columns[k])
        _store(work, spare, left)
        change = _plus_block(_zero(), inverses, row, work, spare)
        _store(work, row, change)
        _store(x, row, _plus(_load(x, row), change))
    for row in range(len(x) - 1, -1, -1):
        total = _zero()
        k = starts[row + 1] - 1
        while columns[k] > row:
            total = _plus_block(total, blocks, k, work, columns[k])
            k -= 1
        _store(work, spare, total)
        change = _plus_block(_zero(), inverses, row, work, spare)
        _store(work, row, _minus(_load(work, row), change))
        _store(x, row, _minus(_load(x, row), change))


@_compiled
def inner_products(basis: np.ndarray, x: np.ndarray, parts: np.ndarray) -> None:
    """parts[c, j] += basis[j]' x, over the c-th chunk of cells. Each is 16 by 16, as 4 cells."""
    for chunk in range(len(parts)):
        end = min((chunk + 1) * CHUNK, len(x))
        for j in range(len(basis)):
            own = basis[j]
            part = parts[chunk, j]
            for first in range(chunk * CHUNK, end, _RUN):
                for quarter in range(SIZE):
                    total = _load(part, quarter)
                    for cell in range(first, min(first + _RUN, end)):
                        _prefetch(own, SIZE * (cell + _AHEAD) + quarter)
                        block = WIDTH * cell + quarter
                        total = _plus_quarter_transposed(total, own, block, x, cell)
                    _store(part, quarter, total)


@_compiled
def add_combination(basis: np.ndarray, weights: np.ndarray, x: np.ndarray) -> None:
    """x += the sum of basis[j] weights[j]. Each of the latter is 16 by 16, as 4 cells."""
    for first in range(0, len(x), CHUNK):
        for j in range(len(basis)):
            own = basis[j]
            weight = weights[j]
            for cell in range(first, min(first + CHUNK, len(x))):
                total = _load(x, cell)
                for quarter in range(SIZE):
                    _prefetch(own, SIZE * (cell + _AHEAD) + quarter)
                    total = _plus_quarter(total, own, WIDTH * cell + quarter, weight, quarter)
                _store(x, cell, total)


@_compiled
def incomplete_inverses(matrix: Matrix, inverses: np.ndarray) -> None:
    """Fill in D_i^-1, with D_i = A_ii - sum_(j < i) A_ij D_j^-1 A_ji, for the first rows."""
    starts, columns, blocks = matrix
    D = np.empty((SIZE, 2 * SIZE))
    for row in range(len(inverses)):
        k = starts[row]
        while columns[k] < row:
            k += 1
        for i in range(SIZE):
            for j in range(SIZE):
                D[i, j] = blocks[k, i, j]
                D[i, SIZE + j] = 1 if i == j else 0
        for lower in range(starts[row], k):
            other = columns[lower]
            for upper in range(starts[other], starts[other + 1]):
                if columns[upper] != row:
                    continue
                for i in range(SIZE):
                    for j in range(SIZE):
                        entry = 0.0
                        for m in range(SIZE):
                            entry += blocks[lower, i, m] * inverses[other, m, j]
                        for m in range(SIZE):
                            D[i, m] -= entry * blocks[upper, j, m]
        # Gauss and Jordan's elimination. U comes before p, so no pivot is small.
        for pivot in range(SIZE):
            size = D[pivot, pivot]
            for j in range(2 * SIZE):
                D[pivot, j] /= size
            for i in range(SIZE):
                factor = 0.0 if i == pivot else D[i, pivot]
                for j in range(2 * SIZE):
                    D[i, j] -= factor * D[pivot, j]
        for i in range(SIZE):
            for j in range(SIZE):
                inverses[row, i, j] = D[i, SIZE + j]

"""The eddy viscosity as an unknown: nut = baseline exp(delta), with delta = mean + S w."""

from collections.abc import Iterator

import numpy as np

from dafoam_bc.foam.io.fields import VISCOSITY, CellField
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.prior.root import square_root

_ALL = slice(None)
_CELLS_AT_ONCE = 20_000
"""A thousand members' values in so many cells take 160 MB."""


class Nut:
    """A `Linearisable` unknown. `case_prior` builds its prior, which meets the constraints.

    Args:
        baseline: (cells,), in m2/s.
        mean: (cells,), that of delta. It is zero unless some values of nut are known.
        modes, arrays: what `square_root` makes the `root` S from.
    """

    input_name = "nut"

    def __init__(
        self, baseline: np.ndarray, mean: np.ndarray, *modes: np.ndarray, **arrays: np.ndarray
    ) -> None:
        self.baseline = baseline
        self.mean = mean
        self.root = square_root(*modes, **arrays)

    @property
    def variances(self) -> np.ndarray:
        return self.root.variances

    def log_ratio(self, coefficients: np.ndarray, cells: slice | np.ndarray = _ALL) -> np.ndarray:
        """delta = log(nut / baseline), (..., cells), for coefficients (..., m)."""
        return np.asarray(self.mean[cells] + self.root.apply(coefficients, cells))

    def values(self, coefficients: np.ndarray, cells: slice = _ALL) -> np.ndarray:
        """nut, (..., cells), for coefficients (..., m). Where it overflows it is not finite."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.baseline[cells] * np.exp(self.log_ratio(coefficients, cells))

    def fields(self, coefficients: np.ndarray, cells: slice) -> dict[str, CellField]:
        return {"nut": CellField(VISCOSITY, self.values(coefficients, cells))}

    def enter(self, coefficients: np.ndarray, member: MemberInputs) -> None:
        member.nut = self.values(coefficients)

    def input(self, coefficients: np.ndarray) -> np.ndarray:
        return self.values(coefficients)

    def tangent(self, coefficients: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return self.root.apply(steps) * self.values(coefficients)

    def adjoint(self, coefficients: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        return self.root.apply_transposed(gradients * self.values(coefficients))


def cell_blocks(cell_count: int, width: int = 1) -> Iterator[slice]:
    """Split the cells into blocks in which all members' values fit in memory, `width` to a cell."""
    size = _CELLS_AT_ONCE // width
    return (slice(start, start + size) for start in range(0, cell_count, size))

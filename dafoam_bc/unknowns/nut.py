"""The eddy viscosity as an unknown: nut = baseline exp(delta), with delta = mean + S w."""

from collections.abc import Iterator

import numpy as np

from dafoam_bc.prior.root import square_root
from dafoam_bc.unknowns.maps import Exp, Linear, Map
from dafoam_bc.unknowns.terms import LOG_NUT

_CELLS_AT_ONCE = 20_000
"""A thousand members' values in so many cells take 160 MB."""


class Nut:
    """An `Additive` unknown. `case_prior` builds its prior, which meets the constraints.

    Args:
        baseline: (cells,), in m2/s.
        mean: (cells,), that of delta. It is zero unless some values of nut are known.
        modes, arrays: what `square_root` makes the `root` S from.

    Attributes:
        log_ratio, values: the maps to delta and to nut, were there no other unknown.
    """

    def __init__(
        self, baseline: np.ndarray, mean: np.ndarray, *modes: np.ndarray, **arrays: np.ndarray
    ) -> None:
        self.baseline = baseline
        self.mean = mean
        self.root = square_root(*modes, **arrays)
        self.log_ratio = Linear(self.root.apply, self.root.apply_transposed, offset=mean)
        self.values = Exp(self.log_ratio, scale=baseline)

    @property
    def variances(self) -> np.ndarray:
        return self.root.variances

    def terms(self) -> dict[str, Map]:
        return {LOG_NUT: self.log_ratio}


def cell_blocks(cell_count: int, width: int = 1) -> Iterator[slice]:
    """Split the cells into blocks in which all members' values fit in memory, `width` to a cell."""
    size = _CELLS_AT_ONCE // width
    return (slice(start, start + size) for start in range(0, cell_count, size))

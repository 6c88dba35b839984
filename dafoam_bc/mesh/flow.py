"""A flow on a mesh, as one vector with named parts."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Flow:
    """U in the cells, then p in the cells, then whatever else a solver needs to restart.

    That rest (fluxes, values on patches, driving pressure gradients) is laid out by whoever made
    the flow. Being one vector, flows from one source can be blended and extrapolated.
    """

    vector: np.ndarray
    cell_count: int

    @classmethod
    def of(cls, U: np.ndarray, p: np.ndarray | None = None) -> "Flow":
        """Join U (cells, 3) and p (cells,), which is zero if it is not given."""
        return cls(np.concatenate([U.ravel(), np.zeros(len(U)) if p is None else p]), len(U))

    @classmethod
    def indices(cls, cell_count: int) -> "Flow":
        """A flow whose values are their own places in `vector`."""
        return cls(np.arange(4 * cell_count), cell_count)

    @property
    def U(self) -> np.ndarray:
        """Velocity, (cells, 3), in m/s."""
        return self.vector[: 3 * self.cell_count].reshape(-1, 3)

    @property
    def p(self) -> np.ndarray:
        """Pressure over density, (cells,), in m2/s2."""
        return self.in_cells[3 * self.cell_count :]

    @property
    def in_cells(self) -> np.ndarray:
        """U and p without the rest, (4 cells,)."""
        return self.vector[: 4 * self.cell_count]


def on_velocity(matrix: sparse.csr_array) -> sparse.csr_array:
    """Widen a matrix that acts on the flattened U into one that acts on `Flow.in_cells`."""
    rows, columns = matrix.shape
    return sparse.hstack([matrix, sparse.csr_array((rows, columns // 3))])


def on_pressure(matrix: sparse.csr_array) -> sparse.csr_array:
    """Widen a matrix that acts on p into one that acts on `Flow.in_cells`."""
    rows, columns = matrix.shape
    return sparse.hstack([sparse.csr_array((rows, 3 * columns)), matrix])


def relative_difference(U: np.ndarray, reference: np.ndarray, volumes: np.ndarray) -> float:
    """|U - reference| / |reference| in the volume-weighted L2 norm.

    Args:
        U, reference: (cells, 3), in one unit.
        volumes: (cells,), in m3.
    """
    gap, size = (volumes @ np.sum(each**2, axis=1) for each in (U - reference, reference))
    return float(np.sqrt(gap / (size or 1)))

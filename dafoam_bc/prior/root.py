"""A prior's square root S: the field S w has the covariance S S', for standard normal w."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dafoam_bc.prior.local.root import LocalRoot

ALL_CELLS = slice(None)


class SquareRoot(Protocol):
    """From m coefficients to the cells, and back."""

    @property
    def variances(self) -> np.ndarray:
        """How much of the field's mean square each coefficient stands for, (m,)."""

    @property
    def nbytes(self) -> int:
        """What its arrays take."""

    def apply(self, coefficients: np.ndarray, cells: slice | np.ndarray = ALL_CELLS) -> np.ndarray:
        """S w in some of the cells, (..., cells), for coefficients (..., m)."""

    def apply_transposed(self, gradients: np.ndarray) -> np.ndarray:
        """S' g, (k, m), for `gradients` (k, cells)."""

    def std(self) -> np.ndarray:
        """The field's standard deviation, (cells,)."""

    def scaled(self, factor: float) -> "SquareRoot":
        """The square root of a field that is so many times as large."""

    def arrays(self) -> dict[str, np.ndarray]:
        """What `square_root` makes it from."""


@dataclass(frozen=True, eq=False)
class Modes:
    """The `SquareRoot` whose columns are `modes` (cells, m), orthogonal by volume."""

    modes: np.ndarray
    variances: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.modes.nbytes

    def apply(self, coefficients: np.ndarray, cells: slice | np.ndarray = ALL_CELLS) -> np.ndarray:
        return np.asarray(coefficients @ self.modes[cells].T)

    def apply_transposed(self, gradients: np.ndarray) -> np.ndarray:
        return np.asarray(gradients @ self.modes)

    def std(self) -> np.ndarray:
        return np.sqrt(np.einsum("cm,cm->c", self.modes, self.modes))

    def scaled(self, factor: float) -> "Modes":
        return Modes(self.modes * factor, self.variances * factor**2)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"modes": self.modes, "variances": self.variances}


def square_root(*modes: np.ndarray, **arrays: np.ndarray) -> SquareRoot:
    """Make one from its `arrays`, by name, or from the modes and their variances."""
    return Modes(*modes, **arrays) if modes or "modes" in arrays else LocalRoot(**arrays)

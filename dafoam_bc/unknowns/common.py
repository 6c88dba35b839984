"""One number for the whole flow, in log nut or in log k: c times a fixed shape."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dafoam_bc.unknowns.maps import Linear, Map
from dafoam_bc.unknowns.terms import LOG_K, LOG_NUT


@dataclass(frozen=True, eq=False)
class Common:
    """An `Additive` unknown, in log nut.

    Attributes:
        shape: (cells,), its standard deviation. That is the same everywhere, but for where the
            field is held, as at an inlet.
    """

    shape: np.ndarray
    adds_to: ClassVar[str] = LOG_NUT

    @property
    def variances(self) -> np.ndarray:
        return np.ones(1)

    def terms(self) -> dict[str, Map]:
        shape = self.shape
        field = Linear(lambda c, cells: c * shape[cells], lambda by: by @ shape[:, None])
        return {self.adds_to: field}


class CommonK(Common):
    """Likewise in log k."""

    adds_to = LOG_K

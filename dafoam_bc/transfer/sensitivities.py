"""`sensitivities.npz`: a fit's measurements, as a linear function of all that cases may share.

About the fit, in sigmas, and turned so that the most telling come first, they are

    gap = own y + by_state c + noise,

for the case's own coefficients y and the shared coefficients c of `unknowns/transfer/`. Unlike
`correction.npz`, the file is large, and has the case's geometry.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.files import map_arrays, write_arrays
from dafoam_bc.transfer.portrait import Portrait
from dafoam_bc.unknowns.transfer.features import SHARED

_FORMAT = 1
_ABOUT = "about.json"
_ARRAYS = ("gap", "own", "by_state", "turn")


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensitivities:
    """Those of one fit, in n rows.

    Attributes:
        identity: that of its `Source`.
        factors: on the stated sigmas, that the fit learnt.
        gap, own, by_state: (n,), (n, the portrait's modes) and (n, SHARED).
        turn: (values, n), orthonormal: from the measured values, in sigmas, to the rows.
        beyond: the sum of the squares of the gap that lies outside the rows.
    """

    identity: str
    portrait: Portrait
    factors: Mapping[str, float]
    gap: np.ndarray
    own: np.ndarray
    by_state: np.ndarray
    turn: np.ndarray
    beyond: float

    def write(self, path: Path) -> None:
        about = {name: getattr(self, name) for name in ("identity", "factors", "beyond")}
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        write_arrays(
            path, {_ABOUT: about | {"format": _FORMAT}, **arrays, **self.portrait.arrays()}
        )

    @classmethod
    def open(cls, path: Path) -> "Sensitivities":
        """The arrays stay on disk. Raises an InputError if the file is not as it was written."""
        try:
            arrays = map_arrays(path)
            about = dict(arrays[_ABOUT])
            if about.pop("format") != _FORMAT:
                raise InputError(f"{path} is from a later dafoam-bc. Upgrade dafoam-bc.")
            found = cls(
                **about,
                **{name: arrays[name] for name in _ARRAYS},
                portrait=Portrait.from_arrays(arrays),
            )
            rows = len(found.gap)
            if (found.own.shape, found.by_state.shape) != (
                (rows, found.portrait.modes),
                (rows, SHARED),
            ):
                raise ValueError("its arrays do not fit")
        except (OSError, EOFError, BadZipFile, ValueError, KeyError, TypeError):
            raise InputError(
                f"{path} is damaged. Restore it, or delete it and do with less from that run."
            ) from None
        return found

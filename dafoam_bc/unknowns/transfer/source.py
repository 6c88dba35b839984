"""What one measured case says of the shared coefficients, and the file that holds some of those.

The file is a NumPy archive with no pickles: beside `about.json`, each source N has the arrays
`likelihoodN`, `residualsN` and `statesN`. It holds no geometry, no field and no measured value.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.errors import InputError, printable
from dafoam_bc.files import write_arrays
from dafoam_bc.unknowns.transfer.features import SHARED
from dafoam_bc.unknowns.transfer.states import BINS

_KIND = "dafoam-bc correction"
_FORMAT = 1
_ABOUT = "about.json"
_ARRAYS = ("likelihood", "residuals", "states")
_MOST_BYTES = 2**27
"""Packed or not: room for two hundred sources."""
_LARGEST = 1e15
"""Of any number. The squares of those below it can be added up."""
_LONGEST_TEXT = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """One measured case. Both matrices act on [c, -1], for the shared coefficients c.

    Attributes:
        name: of its case's folder.
        identity: a hash of its baseline and its measurements, by which none counts twice.
        model, dimensions: its turbulence model, and along how many directions it is solved.
        values: how many were measured.
        peculiar: the sigma of log nut in the part that is its own, as its data suggest.
        mesh_error: the share of the jumps between cells that its bands counted, if any. An earlier
            release stored the most that its data left room for.
        warnings: the codes of its run's.
        likelihood: (n, SHARED + 1). It gives independent errors of size 1, with all that is
            peculiar to the case counted as noise.
        residuals: (n, SHARED + 1). It gives a vector as long as the residuals in sigmas are, with
            nothing but the shared part corrected.
        states: in the shape BINS, the shares of its turbulence that each state produces.
    """

    name: str
    identity: str
    model: str
    dimensions: int
    values: int
    peculiar: float
    mesh_error: float | None
    warnings: list[str]
    likelihood: np.ndarray
    residuals: np.ndarray
    states: np.ndarray

    def misfit(self, shared: np.ndarray) -> float:
        """The root mean square residual, in sigmas, for coefficients (SHARED,). It is linear."""
        return float(np.linalg.norm(self.residuals @ np.append(shared, -1)) / np.sqrt(self.values))


def write_sources(path: Path, sources: Sequence[Source]) -> None:
    plain = [each.name for each in fields(Source) if each.name not in _ARRAYS]
    listed = [{key: getattr(source, key) for key in plain} for source in sources]
    about = {"kind": _KIND, "format": _FORMAT, "sources": listed}
    arrays = {
        f"{key}{number}": getattr(source, key)
        for number, source in enumerate(sources)
        for key in _ARRAYS
    }
    write_arrays(path, {_ABOUT: about, **arrays})


def read_sources(path: Path) -> list[Source]:
    """Read a file that anyone may have sent, or raise an InputError."""
    foreign = InputError(
        f"{path} is not a correction. Give a finished run's folder, or its correction.npz."
    )
    try:
        if not path.is_file() or not _starts_like_an_archive(path):
            raise foreign
        with zipfile.ZipFile(path) as archive:
            entries = {each.filename: each.file_size for each in archive.infolist()}
        if _ABOUT not in entries or sum(entries.values()) > _MOST_BYTES:
            raise foreign
        with np.load(path, allow_pickle=False) as arrays:
            about = json.loads(arrays[_ABOUT])
            if about["kind"] != _KIND:
                raise foreign
            if about["format"] != _FORMAT:
                raise InputError(
                    f"{path} has format {about['format']!r:.20}, and this dafoam-bc knows format "
                    f"{_FORMAT}. Upgrade dafoam-bc."
                )
            sources = [_checked(each, arrays, n) for n, each in enumerate(about["sources"])]
        if not sources:
            raise ValueError("it lists no source")
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Mend that.") from None
    except (
        *(OSError, EOFError, zipfile.BadZipFile, zlib.error, MemoryError, RuntimeError),
        *(ValueError, KeyError, TypeError, AttributeError, OverflowError),
    ) as error:
        raise InputError(
            f"{path} is damaged ({short_text(str(error))}). Copy it again from its run's folder."
        ) from None
    return sources


def short_text(text: str) -> str:
    """A name that is safe on a terminal, and fits in a sentence."""
    return printable(text[:_LONGEST_TEXT])


def _starts_like_an_archive(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"PK"


def _checked(about: Mapping[str, Any], arrays: Mapping[str, np.ndarray], number: int) -> Source:
    """Raise one of the errors that `read_sources` expects, unless all is as `Source` says."""
    own = {key: arrays[f"{key}{number}"] for key in _ARRAYS}
    for key, array in own.items():
        if array.dtype.kind != "f" or not (np.abs(array) < _LARGEST).all():
            raise ValueError(f"its {key} is not a table of finite numbers")
        shape = BINS if key == "states" else (min(len(array), SHARED + 1), SHARED + 1)
        if array.shape != shape:
            raise ValueError(f"its {key} has the wrong size")
    source = Source(
        name=short_text(about["name"]),
        identity=short_text(about["identity"]),
        model=short_text(about["model"]),
        dimensions=int(about["dimensions"]),
        values=int(about["values"]),
        peculiar=float(about["peculiar"]),
        mesh_error=None if about["mesh_error"] is None else float(about["mesh_error"]),
        warnings=[short_text(each) for each in about["warnings"]],
        likelihood=own["likelihood"].astype(float),
        residuals=own["residuals"].astype(float),
        states=own["states"].astype(float),
    )
    numbers = source.values, source.peculiar, 1 + (source.mesh_error or 0)
    if not all(0 < each < _LARGEST for each in numbers):
        raise ValueError("a number is out of range")
    return source

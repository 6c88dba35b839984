"""A study's files, each read and cut down to the values that lie in the fluid."""

from dataclasses import dataclass, replace

import numpy as np

from dafoam_bc.config.measurements import Errors
from dafoam_bc.errors import Faults
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.reading.tables.source import Account, DataFile


@dataclass(frozen=True)
class LoadedFile:
    """How a file is read, the errors that its values share, what was made of it, and the values."""

    source: DataFile
    errors: Errors
    account: Account
    measured: Measurements

    def holding(self, measured: Measurements) -> "LoadedFile":
        return replace(self, measured=measured)


@dataclass(frozen=True)
class Checked:
    """Files whose values all lie in the mesh and have a sigma.

    Attributes:
        covariance: (values, values), if the study gives one.
        assumed_sigmas: whether any value got the study's sigma, for want of its own.
        reference: (3,), the point that pressures are relative to, if there is one.
    """

    files: list[LoadedFile]
    covariance: np.ndarray | None = None
    assumed_sigmas: bool = False
    reference: np.ndarray | None = None


def joined(files: list[LoadedFile]) -> tuple[Measurements, np.ndarray]:
    """All their values, and the number (values,) of the file that each came from."""
    parts = [file.measured for file in files]
    origins = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return Measurements.joined(parts), origins


def per_file(files: list[LoadedFile], values: np.ndarray) -> list[np.ndarray]:
    """Split an array that has an entry for each of the `joined` values."""
    ends = np.cumsum([len(file.measured) for file in files])
    return np.split(values, ends[:-1])


def check_symbols(files: list[LoadedFile], faults: Faults) -> None:
    """One reference cannot stand for two lengths, or two speeds."""
    for key in ("length", "speed"):
        users = {
            symbol: file.account.path
            for file in files
            for symbol in sorted(file.account.symbols.get(key, ()))
        }
        if len(users) > 1:
            last = list(users)[-1]
            faults.append(
                f"{users[last]}: reference.{key} would stand for both {' and '.join(users)}. Give "
                f"each its value, as in symbols = {{ {last} = ... }} under [reference]."
            )


def in_fluid(
    files: list[LoadedFile], prober: Prober, drop_outside: bool, faults: Faults
) -> tuple[list[LoadedFile], np.ndarray]:
    """Keep the values that are valid, and lie where they should.

    Returns:
        The files with those alone, and (values,) booleans for which of the former values they are.
    """
    masks = []
    for file in files:
        is_kept = file.measured.valid.copy()
        valid = file.measured[is_kept]
        is_outside = prober.misplaced(valid, None if drop_outside else faults)
        file.account.leave_out("outside the fluid", valid.rows[is_outside])
        is_kept[is_kept] = ~is_outside
        masks.append(is_kept)
    if drop_outside and not any(mask.any() for mask in masks):
        for file in files:
            prober.misplaced(file.measured[file.measured.valid], faults)
    kept = [file.holding(file.measured[mask]) for file, mask in zip(files, masks, strict=True)]
    return kept, np.concatenate(masks)

"""A run's own copy of its measurements. It resumes from that, whatever the reader has become."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.config.measurements import Errors
from dafoam_bc.files import read_arrays, write_arrays
from dafoam_bc.measured.loaded import Checked, LoadedFile
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.reading.tables.source import Account, DataFile

_ARRAYS = ("points", "kinds", "values", "sigma", "rows")
_OF_ACCOUNT = ("format", "titles", "unused", "left_out", "remarks", "warnings", "is_relative")


def store_measurements(path: Path, checked: Checked) -> None:
    """The arrays of the first file are `0.values` and so on. Paths are left out, as files move."""
    arrays: dict[str, Any] = {"assumed_sigmas": checked.assumed_sigmas}
    for number, file in enumerate(checked.files):
        own = {name: getattr(file.measured, name) for name in _ARRAYS}
        own["zone_names"], own["zones"] = np.unique(
            file.measured.zones.astype(str), return_inverse=True
        )
        if any(file.measured.labels):
            own["labels.json"] = file.measured.labels.tolist()
        own["account.json"] = {name: getattr(file.account, name) for name in _OF_ACCOUNT}
        arrays |= {f"{number}.{name}": value for name, value in own.items()}
    optional = {"covariance": checked.covariance, "reference": checked.reference}
    write_arrays(path, arrays | {name: each for name, each in optional.items() if each is not None})


def stored_measurements(path: Path, sources: Sequence[tuple[DataFile, Errors]]) -> Checked:
    """Read them back. `sources` are the study's keys for each of the files."""
    arrays = read_arrays(path)
    files = []
    for number, (source, errors) in enumerate(sources):
        zones = arrays[f"{number}.zone_names"].astype(object)[arrays[f"{number}.zones"]]
        measured = Measurements(
            **{name: arrays[f"{number}.{name}"] for name in _ARRAYS},
            files=np.full(len(zones), str(source.path), object),
            zones=zones,
            valid=np.ones(len(zones), bool),
            labels=np.array(arrays.get(f"{number}.labels.json", [""] * len(zones)), object),
        )
        account = Account(source.path, **arrays[f"{number}.account.json"])
        account.read = {name: each for name, each in source.read.items() if name in account.titles}
        files.append(LoadedFile(source, errors, account, measured))
    assumed_sigmas = bool(arrays["assumed_sigmas"])
    return Checked(files, arrays.get("covariance"), assumed_sigmas, arrays.get("reference"))

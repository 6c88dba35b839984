"""`predictions.csv`: each measured value beside what the flows predict for it."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dafoam_bc.files import write_text
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.store.spreadsheet import file_as_text, label_as_text

FITTED = "fitted"
HELD_OUT = "held out"
_COLUMNS = "use file row x y z quantity measured sigma baseline posterior mean std".split()
_TEXT_COLUMNS = ("use", "file", "quantity", "label")


@dataclass(frozen=True, kw_only=True)
class Predictions:
    """For each of `measured`: the two flows' values, and the moments over the posterior.

    `shared` is the part of each measured value that is put down to shared errors. `band_sigma` is
    the error that is left in it after that: for a held-out value, its offsets and gains are in it.
    `solved` is `posterior` without the discrepancy, if there is one.
    """

    measured: Measurements
    baseline: np.ndarray
    posterior: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    shared: np.ndarray
    band_sigma: np.ndarray
    solved: np.ndarray | None = None


def write_predictions(path: Path, by_use: Mapping[str, Predictions]) -> None:
    """Write a row for each value. The keys of `by_use` are FITTED and HELD_OUT."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    has_shared = any(each.shared.any() for each in by_use.values())
    has_band = not all(
        np.allclose(each.band_sigma, each.measured.sigma, atol=0) for each in by_use.values()
    )
    has_solved = any(each.solved is not None for each in by_use.values())
    is_needed = {"shared": has_shared, "band_sigma": has_band, "solved": has_solved}
    optional = [name for name in is_needed if is_needed[name]]
    has_labels = any(any(each.measured.labels) for each in by_use.values())
    table.writerow(_COLUMNS + optional + ["label"] * has_labels)
    for use, each in by_use.items():
        measured = each.measured
        names = {file: file_as_text(Path(file).name) for file in set(measured.files)}
        columns = [measured.rows, *measured.points.T, measured.kinds, measured.values]
        columns += [measured.sigma, each.baseline, each.posterior, each.mean, each.std]
        columns += [getattr(each, name) for name in optional]
        if has_labels:
            columns.append(np.array([label_as_text(label) for label in measured.labels], object))
        rows = zip(measured.files, *(column.tolist() for column in columns), strict=True)
        table.writerows([use, names[file], *rest] for file, *rest in rows)
    write_text(path, text.getvalue())


def read_predictions(path: Path) -> dict[str, np.ndarray]:
    """Read each column as an array, by its heading."""
    text = path.read_bytes().decode()
    if not text.startswith('"'):  # the first release left a carriage return in a name unquoted
        text = text.replace("\r", " ")
    names, *rows = csv.reader(io.StringIO(text, newline=""))
    columns = zip(*rows, strict=True) if rows else [()] * len(names)
    return {
        name: np.array(column, str if name in _TEXT_COLUMNS else float)
        for name, column in zip(names, columns, strict=True)
    }

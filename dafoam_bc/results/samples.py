"""`samples.csv`: every quantity in every sample of the posterior."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dafoam_bc.files import write_text
from dafoam_bc.quantities.quantity import Quantity
from dafoam_bc.store.spreadsheet import label_as_text


def write_samples(path: Path, quantities: Sequence[Quantity], values: np.ndarray) -> None:
    """Write `values` (samples, quantities), with an empty cell for NaN. If empty, leave no file."""
    if not values.size:
        path.unlink(missing_ok=True)
        return
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    table.writerow(["sample", *map(_heading, quantities)])
    for number, row in enumerate(values.tolist(), 1):
        table.writerow([number, *(each if np.isfinite(each) else None for each in row)])
    write_text(path, text.getvalue())


def read_samples(path: Path) -> np.ndarray:
    """The values (samples, quantities) that were written."""
    with path.open(newline="", errors="replace") as stream:
        _, *rows = csv.reader(stream)
    return np.array([[cell or "nan" for cell in row[1:]] for row in rows], float)


def _heading(quantity: Quantity) -> str:
    """Its name and its unit. With that, a spreadsheet takes no name for a number or a date."""
    return label_as_text(f"{quantity.wanted.name} [{quantity.unit or '-'}]")

"""A full error covariance, from a file."""

from pathlib import Path

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.observations.reading import limits
from dafoam_bc.observations.reading.formats.recognising import read_rows


def read_covariance(path: Path, size: int) -> np.ndarray:
    """Read a `.npy` array or a table of numbers, (size, size), in the case's units."""
    if size > limits.MAX_COVARIED:
        raise limits.too_many_covaried(path)
    try:
        if path.suffix == ".npy":
            matrix = np.load(path, allow_pickle=False, mmap_mode="r")
        else:
            rows = [cells for _, cells in read_rows(path) if not cells[0].startswith("#")]
            matrix = np.array(
                [[float(cell.replace(",", ".")) for cell in row if cell] for row in rows]
            )
        if matrix.shape == (size, size):
            return np.asarray(matrix, float)
    except (OSError, ValueError, EOFError, AttributeError) as error:
        raise InputError(
            f"{path} is no matrix of numbers ({error}). Give a .npy file, or a table with no "
            "header."
        ) from None
    raise InputError(
        f"{path} has shape {matrix.shape}, but there are {size} measured values. Give a row and a "
        "column for each, in the order of files, rows and columns."
    )

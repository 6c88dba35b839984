"""A full error covariance, from a file."""

from pathlib import Path

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.inversion.data import Data
from dafoam_bc.measured.loaded import LoadedFile
from dafoam_bc.reading.formats.recognising import read_rows
from dafoam_bc.reading.tables import limits


def covariance_of(path: Path, files: list[LoadedFile], is_kept: np.ndarray) -> np.ndarray:
    """Read that of the values which `files` still hold.

    Args:
        is_kept: a boolean for each row of the matrix, which counts the values left out too.
    """
    for file in files:
        if file.errors.correlation_length or file.source.average_to_mesh or file.source.snapshots:
            raise InputError(
                f"{path} already gives the noise of each value as it is read. Remove "
                "observations.covariance, or each correlation_length, average_to_mesh and "
                "snapshots."
            )
    covariance = _read_matrix(path, len(is_kept))[np.ix_(is_kept, is_kept)]
    try:
        if len(covariance):
            Data(np.zeros(len(covariance)), covariance)
    except ValueError as flaw:
        raise InputError(f"{path}: {flaw}. Correct the matrix.") from None
    return covariance


def _read_matrix(path: Path, size: int) -> np.ndarray:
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

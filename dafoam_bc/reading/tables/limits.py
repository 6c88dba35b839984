"""The largest files that are read."""

import glob
from pathlib import Path

from dafoam_bc.errors import InputError

MAX_BYTES = 200 * 2**20
MAX_ROWS = 1_000_000
"""Each cell is held as a Python string while it is read, so these take a few gigabytes."""
MAX_ARRAY_VALUES = 100_000_000
"""In all of a file's arrays once unpacked."""
MAX_ARRAY_ROWS = 10_000_000
"""In any one of them."""
MAX_COVARIED = 12_000
"""Values with a full covariance, which takes 1.2 GB, and as much again for each of a few copies."""
MAX_COVARIANCE_BYTES = 8 * MAX_COVARIED**2 + 2**10


def too_large(path: Path) -> InputError:
    """Make the error for a file that is past either limit."""
    return InputError(
        f"{path} is past the limit of {MAX_BYTES >> 20} MB and {MAX_ROWS:,} rows. Thin it out: "
        "neighbouring vectors add little."
    )


def too_many_values(path: Path) -> InputError:
    return InputError(
        f"{path} is past the limit of {MAX_ARRAY_VALUES:,} numbers, and {MAX_ARRAY_ROWS:,} in one "
        "array. Save only the positions and the measured values, or fewer snapshots to a file."
    )


def too_many_covaried(path: Path) -> InputError:
    return InputError(
        f"{path}: a full covariance may have at most {MAX_COVARIED:,} rows. Describe the errors "
        "with correlation_length, offset_sigma and gain_sigma instead."
    )


def size_of(path: Path) -> int:
    """A file's bytes. Refuses what is no plain file, as a pipe or a device might never end."""
    try:
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Correct the path.") from None
    if not path.is_file():
        raise InputError(f"{path} is not a file. Name one, or several with a pattern like B*.txt.")
    return size


def matching(path: Path) -> list[Path]:
    """The files that a name with `*` or `?` stands for, in the order of their numbers."""
    if path.exists() or not set("*?") & set(path.name):
        return [path]
    pattern = path.name.replace("[", glob.escape("["))
    if not (found := sorted(path.parent.glob(pattern), key=lambda p: (len(p.name), p.name))):
        raise InputError(f"No file matches {path}. Correct the pattern.")
    return found

"""The largest table that is read."""

from pathlib import Path

from dafoam_bc.errors import InputError

MAX_BYTES = 200 * 2**20
MAX_ROWS = 1_000_000
"""Each cell is held as a Python string while it is read, so these take a few gigabytes."""


def too_large(path: Path) -> InputError:
    """Make the error for a file that is past either limit."""
    return InputError(
        f"{path} is past the limit of {MAX_BYTES >> 20} MB and {MAX_ROWS:,} rows. Thin it out: "
        "neighbouring vectors add little."
    )

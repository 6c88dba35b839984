"""A file as rows of text cells, whichever format its contents show it to be in."""

from pathlib import Path

from dafoam_bc.errors import InputError
from dafoam_bc.observations.reading import limits
from dafoam_bc.observations.reading.numbers import Row
from dafoam_bc.observations.reading.text import decoded, text_rows
from dafoam_bc.observations.reading.workbook import workbook_rows

_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
"""The first bytes of an .xls file, and of an .xlsx."""


def read_rows(path: Path, encoding: str | None = None, sheet: str | None = None) -> list[Row]:
    """Read each row that is not blank, with its number. A comment's first cell starts with `#`."""
    try:
        if path.stat().st_size > limits.MAX_BYTES:
            raise limits.too_large(path)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Correct the path.") from None
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old Excel workbook. Save it as .xlsx or .csv.")
    if data.startswith(_ZIP):
        rows = workbook_rows(path, data, sheet)
    elif sheet is not None:
        raise InputError(f"{path} is no workbook, so it has no sheet. Remove `sheet`.")
    else:
        rows = text_rows(path, decoded(path, data, encoding))
    cleaned = (
        (number, [cell.strip().strip("\ufeff\u200b") for cell in row]) for number, row in rows
    )
    return [(number, row) for number, row in cleaned if any(row)]

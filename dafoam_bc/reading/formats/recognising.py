"""A file as a table, whichever format its contents show it to be in."""

from collections.abc import Callable
from pathlib import Path

from dafoam_bc.errors import InputError
from dafoam_bc.reading.formats import (
    arrays,
    containers,
    dantec,
    davis,
    foam,
    tecplot,
    vtk_files,
)
from dafoam_bc.reading.formats.headers import plain_table
from dafoam_bc.reading.formats.text import decoded, lines_of, text_rows
from dafoam_bc.reading.formats.workbook import workbook_rows
from dafoam_bc.reading.tables import limits
from dafoam_bc.reading.tables.numbers import Row
from dafoam_bc.reading.tables.source import DataFile, RawTable

_ZIP = b"PK\x03\x04"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as .xlsx or .csv",
    b"#!TDV": "a binary Tecplot file. Write it as ASCII",
    b"#!SZPLT": "a binary Tecplot file. Write it as ASCII",
    b"\x1f\x8b": "compressed. Unpack it",
}
_TEXT_FORMATS: list[Callable[[DataFile, list[str]], RawTable | None]] = [
    davis.table,
    dantec.table,
    foam.probes,
    foam.sampled_set,
    tecplot.table,
]
"""Each takes a file's lines, and gives None if they are not of its format."""


def raw_table(source: DataFile) -> RawTable:
    path = source.path
    data = _contents(path)
    stored = containers.stored_arrays(path, data)
    if stored is None and data.startswith(_ZIP):
        return plain_table(source, workbook_rows(path, data, source.sheet))
    if source.sheet is not None:
        raise InputError(f"{path} is no workbook, so it has no sheet. Remove `sheet`.")
    if stored is not None:
        return arrays.table(source, *stored)
    if table := vtk_files.table(source, data):
        return table
    lines = lines_of(path, decoded(path, data, source.encoding))
    for read in _TEXT_FORMATS:
        if table := read(source, lines):
            return table
    rows, delimiter = text_rows(path, lines)
    return plain_table(source, rows, lines, is_spaced=delimiter is None)


def read_rows(path: Path) -> list[Row]:
    """Read each row of text or of a workbook that is not blank, with no regard to headings."""
    if (data := _contents(path)).startswith(_ZIP):
        return workbook_rows(path, data, None)
    return text_rows(path, lines_of(path, decoded(path, data, None)))[0]


def _contents(path: Path) -> bytes:
    if limits.size_of(path) > limits.MAX_BYTES:
        raise limits.too_large(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Correct the path.") from None
    for start, what in _UNREADABLE.items():
        if data.startswith(start):
            raise InputError(f"{path} is {what}.")
    return data

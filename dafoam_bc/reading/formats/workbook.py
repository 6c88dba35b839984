"""Excel workbooks, .xlsx."""

import io
import zipfile
from collections.abc import Iterable
from pathlib import Path

from dafoam_bc.errors import InputError
from dafoam_bc.reading.tables import limits
from dafoam_bc.reading.tables.numbers import Row, as_text, is_number, tidied

_MARKUP = 5
"""Unpacked, a sheet's XML is about this many times as large as the same table in CSV."""


def workbook_rows(path: Path, data: bytes, sheet: str | None) -> list[Row]:
    """Read the rows of `sheet`, or of the only sheet that holds numbers."""
    import openpyxl  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(item.file_size for item in archive.infolist()) > _MARKUP * limits.MAX_BYTES:
                raise limits.too_large(path)
        books = [
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
            for values in (True, False)
        ]
        filled = [page.title for page in books[0].worksheets if any(map(any, page.values))]
        if sheet is None and len(filled) > 1:  # a sheet of notes is no rival
            filled = [title for title in filled if _has_numbers(books[0][title].values)] or filled
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise InputError(f"{path} is no sound .xlsx workbook ({error}). Save it again.") from None
    if (sheet is None and len(filled) != 1) or (sheet is not None and sheet not in filled):
        raise InputError(f"{path} has data in the sheets {filled}. Name one with `sheet`.")
    rows = []
    pages = [book[sheet or filled[0]] for book in books]
    for page in pages:
        page.reset_dimensions()  # some programs write a wrong size
    for number, (values, typed) in enumerate(zip(*(p.values for p in pages), strict=True), 1):
        if number > limits.MAX_ROWS:
            raise limits.too_large(path)
        # A formula that was never calculated must not pass for an empty cell.
        cells = [
            formula if value is None else value
            for value, formula in zip(values, typed, strict=True)
        ]
        rows.append((number, [as_text(cell) for cell in cells]))
    width = max(len(cells) for _, cells in rows)  # a workbook leaves out a row's last empty cells
    return tidied((number, cells + [""] * (width - len(cells))) for number, cells in rows)


def _has_numbers(rows: Iterable[Iterable[object]]) -> bool:
    """Whether a row has two, as a position and a value would be."""
    return any(sum(is_number(as_text(cell)) for cell in row) > 1 for row in rows)

"""The column that names a file's rows, such as "north entrance" or a tap's number."""

import re
from collections.abc import Sequence

import numpy as np

from dafoam_bc.errors import printable
from dafoam_bc.reading.tables.numbers import from_workbook, is_value
from dafoam_bc.reading.tables.source import Column, RawTable

LABEL = "label"
"""Our name for it, in a study's `columns`."""
_THING = "point|probe|tap|sensor|station|location|place|site|receptor"
_NUMBER = "id|no|nr|number|#"
_HEADINGS = (
    re.compile(f"(?:{_THING})?(?:label|name)"),
    re.compile(f"(?:{_THING})(?:{_NUMBER})?|{_NUMBER}|tag"),
)
"""The likelier first."""
_LONGEST = 200


def label_column(table: RawTable, rows: np.ndarray, unused: Sequence[Column]) -> Column | None:
    """One that is headed like a label, or else the first whose words differ in most `rows`."""
    for pattern in _HEADINGS:
        if headed := [each for each in unused if pattern.fullmatch(each.stem)]:
            return headed[0]
    for column in unused if table.rows else ():
        words = {cell for cell in table.column(column.index, rows) if not is_value(cell)}
        if 2 * len(words) > len(rows):
            return column
    return None


def labels_in(table: RawTable, rows: np.ndarray, column: Column | None) -> np.ndarray:
    """Its cells (rows,) as they were written, each on one line. Without a column, they are ""."""
    if column is None:
        return np.full(len(rows), "", object)
    cells = table.column(column.index, rows)
    if isinstance(cells, np.ndarray):
        return np.array([f"{number:.15g}" for number in cells.tolist()], object)
    return np.array([printable(from_workbook(cell)[:_LONGEST]) for cell in cells], object)

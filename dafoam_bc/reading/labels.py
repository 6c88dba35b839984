"""The column that names a file's rows, such as "north entrance" or a tap's number."""

import re
from collections.abc import Sequence

import numpy as np

from dafoam_bc.reading.tables.numbers import from_workbook, is_number, is_value
from dafoam_bc.reading.tables.source import Account, Column, RawTable, some

LABEL = "label"
"""Our name for it, in a study's `columns`."""
_THING = "point|probe|tap|sensor|station|location|place|site|receptor"
_NUMBER = "id|no|nr|number|#"
_HEADINGS = (
    re.compile(f"(?:{_THING})?(?:label|name)"),
    re.compile(f"(?:{_THING})(?:{_NUMBER})?|{_NUMBER}|tag"),
)
"""The likelier first."""
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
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


def warn_of_rows_passed_over(table: RawTable, account: Account) -> None:
    """A label such as `#3` makes a comment of its row, and a place would be lost unnoticed."""
    like_rows = [
        number
        for number, text in table.notes
        if len(cells := re.split(r"[,;|\t]", text)) >= len(table.titles)
        and sum(is_number(cell.strip()) for cell in cells) > 1
    ]
    if like_rows:
        account.warnings.append(
            f"These rows are taken as comments or titles, and left out: {some(like_rows)}. If one "
            "is a place, start its label with a letter, and fill in its position."
        )


def labels_in(table: RawTable, rows: np.ndarray, column: Column | None) -> np.ndarray:
    """Its cells (rows,) as they were written, each on one line. Without a column, they are ""."""
    if column is None:
        return np.full(len(rows), "", object)
    cells = table.column(column.index, rows)
    if isinstance(cells, np.ndarray):
        return np.array([f"{number:.15g}" for number in cells.tolist()], object)
    return np.array([_CONTROL.sub(" ", from_workbook(cell)[:_LONGEST]) for cell in cells], object)

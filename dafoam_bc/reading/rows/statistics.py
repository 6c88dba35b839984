"""Rows and zones that hold a statistic of the others, such as a spreadsheet's `Average`."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from dafoam_bc.reading.tables.source import Column, RawTable

_MEAN = "averages?|averaged|means?|avg|ave|mittel(?:wert)?|moyenne|media|promedio"
_FLUCTUATION = r"rms|variance|st(?:andar)?d?\.?[ _]?dev\w*|fluctuat\w+|instant\w*"
_OTHER = "std|min|max|minimum|maximum|median|range|count|sum|total|subtotal|summe|somme|gesamt"
_LEAST_ROWS = 3
_ROUNDING = 0.015
"""Of a column's range."""
_WORD = r"(?i)(?<![a-z])(?:{})(?![a-z])"
_IS_MEAN = re.compile(_WORD.format(_MEAN))
_NAMES_A_MEAN = re.compile(_WORD.format("average|mean|avg"))
_IS_FLUCTUATION = re.compile(_WORD.format(_FLUCTUATION))
_IS_STATISTIC = re.compile(
    rf"(?i)(?:(?:grand|overall|column)\s)?(?:{_MEAN}|{_FLUCTUATION}|{_OTHER})"
    r"(?:\s+(?:values?|of all|all))?[\s.:=]*"
)


def summary_rows(
    table: RawTable, rows: np.ndarray, labels: Iterable[Column]
) -> Iterator[tuple[str, np.ndarray]]:
    """For each word that rules rows out: that word, and which of the `rows` (n,) have it.

    If every row of a column has such a word, the column says what its row holds, and means stay.

    Args:
        labels: the columns that hold no measured value.
    """
    for column in labels if table.rows else ():
        cells = table.column(column.index, rows)
        distinct = list(dict.fromkeys(cells))
        words = [cell for cell in distinct if cell[:1].isalpha() and _is_statistic(cell, column)]
        if len(words) == len(distinct):
            has_means = any(map(_IS_MEAN.search, words))
            words = [word for word in words if has_means and not _IS_MEAN.search(word)]
        for word in words:
            yield word, np.array(cells, object) == word


def _is_statistic(cell: str, column: Column) -> bool:
    """The first column names its row, so there `Station 2 mean` is enough."""
    return bool(_IS_STATISTIC.fullmatch(cell) or (column.index == 0 and _NAMES_A_MEAN.search(cell)))


def holds_fluctuations(zone: str) -> bool:
    """Whether a zone's name says that it has an rms or one instant, and no mean."""
    return bool(_IS_FLUCTUATION.search(zone)) and not _IS_MEAN.search(zone)


def ends_with_its_mean(columns: np.ndarray) -> bool:
    """Whether the last row of (rows, columns) is the mean of those above, whatever its label."""
    above = columns[:-1]
    last = columns[-1]
    if len(above) < _LEAST_ROWS or not np.isfinite(columns).all():
        return False
    ranges = np.ptp(above, axis=0)
    is_mean = np.abs(last - above.mean(axis=0)) <= _ROUNDING * ranges + 1e-12 * np.abs(last)
    return bool(is_mean.all() and np.count_nonzero(ranges) > 1)

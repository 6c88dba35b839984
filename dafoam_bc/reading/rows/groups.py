"""Ways in which a table's rows fall into groups: by a column, or by the lines between blocks."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dafoam_bc.reading.tables.numbers import is_number, loose_numbers
from dafoam_bc.reading.tables.source import PLAIN, Column, Grouping, RawTable, quoted, some

MOST_GROUPS = 30
"""A column with more distinct values is no label."""


class Blocks(NamedTuple):
    """The runs of rows between comments or blank lines: each row's (rows,), and their names."""

    of_rows: np.ndarray
    names: list[str]


def blocks_of(table: RawTable) -> Blocks | None:
    """None if there is one, or too many to choose from. Each is named by the last line above it."""
    numbers = table.numbers
    notes_above = np.searchsorted([number for number, _ in table.notes], numbers)
    is_first = np.diff(notes_above) > 0
    if table.format == PLAIN:
        is_first |= np.diff(numbers) > 1
    if not 0 < np.count_nonzero(is_first) < MOST_GROUPS:
        return None
    is_first = np.append(True, is_first)
    return Blocks(np.cumsum(is_first) - 1, [f"from row {row}" for row in numbers[is_first]])


def label_of(cell: object) -> str:
    """A cell as a user would type it, however its file writes the number."""
    if isinstance(cell, str) and not is_number(cell):
        return cell
    number = loose_numbers([cell])[0] if isinstance(cell, str) else cell
    return f"{number:.7g}"


def grouping(title: str, cells: Iterable[object]) -> Grouping:
    """Put together the rows that have the same cell, in the order that those first appear."""
    places: dict[object, int] = {}
    of_rows = np.array([places.setdefault(cell, len(places)) for cell in cells], int)
    return Grouping(title, [label_of(cell) for cell in places], of_rows)


def groupings(table: RawTable, rows: np.ndarray, spare: Iterable[Column]) -> Iterator[Grouping]:
    """Those of the `rows` by each of the `spare` columns that has few values, and by blocks."""
    for column in spare:
        if len(np.unique(table.sample(column.index))) > MOST_GROUPS:
            continue
        cells = table.column(column.index, rows)
        cells = cells if isinstance(cells, list) else np.nan_to_num(cells).tolist()
        if column.title and 1 < len(set(cells)) <= min(MOST_GROUPS, max(len(rows) // 2, 2)):
            yield grouping(column.title, cells)
    if table.zones is None and (blocks := blocks_of(table)):
        yield grouping("", (blocks.names[block] for block in blocks.of_rows[rows]))


def listed(groups: Grouping) -> str:
    """Name the groups, for a message."""
    if groups.title:
        return f"{groups.title} = {some(groups.labels, MOST_GROUPS)}"
    return "the zones " + some([f'"{label}"' for label in groups.labels], MOST_GROUPS)


def how_to_choose(groups: Grouping) -> str:
    """The line of a study that would take the first group."""
    label = groups.labels[0]
    if not groups.title:
        return f"zones = {quoted(label)}"
    key = groups.title
    if not (key.isascii() and key.isidentifier()):
        key = quoted(key)
    value = label if is_number(label) else quoted(label)
    return f"where = {{ {key} = {value} }}"

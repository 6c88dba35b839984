"""The lines between a file's blocks of numbers, and the zones that they start."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dafoam_bc.reading.formats.text import uncommented
from dafoam_bc.reading.tables.headings import heading, stations
from dafoam_bc.reading.tables.numbers import Row, is_number, is_value
from dafoam_bc.reading.tables.units import is_unit

COMMENT = re.compile(r"#(?!N/A|DIV|VALUE|REF|NUM|NAME)")  # and not one of a spreadsheet's errors
_RULE = re.compile(r"[\s,;|+]*(?:[-_=*~`]{2,}[\s,;|+]*)+")
_KEY = re.compile(r"(?i)[a-z]{2,}[-_][a-z]")


class Body(NamedTuple):
    """A plain table, sorted into its rows of numbers and its other lines.

    Attributes:
        zones: (rows,), each one's place in `zone_names`.
        notes: the other lines, with their numbers.
        titled_in_prose: the zones that a line of prose starts, which might say anything of them.
    """

    rows: list[Row]
    zones: np.ndarray
    zone_names: list[str]
    notes: list[tuple[int, str]]
    titled_in_prose: list[str]


def is_rule(line: str) -> bool:
    """Whether it is a line of dashes, or the like."""
    return len(line) < 1000 and bool(_RULE.fullmatch(re.sub(r"([-_=*~`]){2,}", r"\1\1", line)))


def is_data(cells: list[str]) -> bool:
    """Whether a row has numbers, and is no comment or title."""
    if is_number(cells[0]) and not any("=" in cell for cell in cells[1:2]):
        return True
    if COMMENT.match(cells[0]) or not any(map(is_number, cells)):
        return False
    return 2 * sum(map(is_value, cells)) > len(cells) > 2 and "=" not in "".join(cells[:2])


def is_prose(cells: list[str], width: int) -> bool:
    """Whether a line is neither a faulty row of `width` cells, nor another table's header."""
    filled = [cell for cell in cells if cell]
    text = " ".join(filled)
    if not re.match(r"\W*[^\W\d]", text) or all(map(is_value, filled)):
        return False
    if "=" in text or stations(text) or _KEY.match(text):
        return True
    numbers = sum(map(is_number, filled))
    if numbers and 2 * numbers >= len(filled) and (len(filled) == width or numbers > 1):
        return False
    named = sum(bool(heading(cell).meaning) or is_unit(cell.strip("[]()")) for cell in filled)
    return len(filled) == 1 or 2 * named < len(filled)


def name_among(lines: Sequence[str]) -> str:
    """The one that names the block below: the last with a position, or else the first."""
    return next((line for line in reversed(lines) if stations(line)), lines[0])


def first_name(preamble: Sequence[str], second_name: str) -> str:
    """The line of a file's preamble that names its first block, as `second_name` does the next."""
    start = re.match(r"\W*[^\W\d]*", second_name.lower())
    alike = [line for line in preamble if start and line.lower().startswith(start[0])]
    placed = [line for line in preamble if stations(line) and stations(second_name)]
    return (placed or alike or preamble or ["1"])[-1]


def without_counts(rows: list[Row]) -> list[Row]:
    """Drop each lone whole number that only counts the rows of the block below it."""
    kept = []
    below = 0
    for row in reversed(rows):
        filled = [cell for cell in row[1] if cell] if not all(row[1][:2]) else row[1]
        if below and filled == [str(below)]:
            below = 0
            continue
        below = below + 1 if len(filled) > 1 and is_data(row[1]) else 0
        kept.append(row)
    return kept[::-1]


def text_of(row: Row, lines: Sequence[str]) -> str:
    """A row as it was written, without a comment's mark or the delimiters at its ends."""
    number, cells = row
    return uncommented(lines[number - 1] if lines else " ".join(cells)).strip(' \t,;"')


def sorted_rows(
    rows: list[Row], lines: Sequence[str], start: int, header: range, titles: list[str]
) -> Body:
    """Sort the rows of a plain table.

    Args:
        lines: the text that they came from, if any.
        start: the index of the first row that may be data.
        header: the indices of the header and its units, which may stand again above any block.
        titles: those of the columns.
    """
    headers = [rows[index][1] for index in header]
    width = len(titles)
    known = [index for index, title in enumerate(titles) if heading(title).meaning]

    def is_row(cells: list[str]) -> bool:
        """Where a label comes first, it is enough that half of the known columns have numbers."""
        if is_data(cells):
            return True
        if len(cells) != width or COMMENT.match(cells[0]):
            return False
        numbers = sum(is_number(cells[index]) for index in known)
        if "=" in "".join(cells):  # a title, unless that is in a label beside all the numbers
            return numbers == len(known) > 0
        return 0 not in known and 2 * numbers >= len(known) > 1

    first = next((cells for _, cells in rows[start:] if is_row(cells)), ["0"])
    has_labels = not is_value(first[0])
    body = Body([], np.empty(0), [""], [], [])
    zones: list[int] = []
    preamble: list[str] = []
    prose: list[str] = []  # since the last row of numbers
    has_station = False  # likewise
    for index, row in enumerate(rows):
        number, cells = row
        if index < start or not is_row(cells):
            text = text_of(row, lines)
            is_station = _is_station_title(cells, text)
            is_quiet = COMMENT.match(cells[0]) or cells in headers or is_rule(text)
            is_quiet = is_quiet or (has_labels and len(cells) == width and not any(cells[1:]))
            is_title = index < start or (
                is_prose(cells, width) and not _is_label(cells, has_labels)
            )
            if is_station:
                body.zone_names.append(text)
                has_station = True
            elif is_title and not is_quiet:
                (prose if body.rows else preamble).append(text)
            if is_station or is_quiet or is_title:
                body.notes.append((number, text))
                continue
        # What is left is a row of numbers, or one whose faults will be named.
        if prose and not has_station:
            body.zone_names.append(name_among(prose))
            body.titled_in_prose.append(body.zone_names[-1])
        prose = []
        has_station = False
        body.rows.append(row)
        zones.append(len(body.zone_names) - 1)
    if zones[:1] == [0]:
        _name_first_zone(body, preamble, has_header=bool(header))
    return body._replace(zones=np.array(zones, int))


def _is_station_title(cells: list[str], text: str) -> bool:
    """Whether it is a row such as `x/H = 4`, which starts a profile even as a comment."""
    is_title = COMMENT.match(cells[0]) or sum(map(is_number, cells)) < 2
    return bool(is_title and "=" in text and stations(text))


def _is_label(cells: list[str], has_labels: bool) -> bool:
    """Where rows start with a name, one that goes on with numbers is a row, however short."""
    return has_labels and any(map(is_number, cells)) and "=" not in "".join(cells)


def _name_first_zone(body: Body, preamble: list[str], has_header: bool) -> None:
    if body.titled_in_prose:
        body.zone_names[0] = first_name(preamble, body.titled_in_prose[0])
    elif not has_header and any(map(stations, preamble)):
        body.zone_names[0] = name_among(preamble)
    if body.zone_names[0]:
        body.titled_in_prose.insert(0, body.zone_names[0])

"""Finding a table's header among its titles and comments, and our columns in it."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from dafoam_bc.errors import InputError, nearest
from dafoam_bc.observations.reading.headings import COORDINATES, canonical, heading, split_unit
from dafoam_bc.observations.reading.numbers import Row, is_number

_COMMENT = re.compile(r"#(?!N/A|DIV|VALUE|REF|NUM|NAME)")  # and not one of a spreadsheet's errors
_ROWS_SEARCHED = 200
"""For the header: more than any instrument's preamble."""
ColumnMap = Mapping[str, str | int]


@dataclass(frozen=True)
class Column:
    """A column's place in its table, from 0, and its heading as the file has it."""

    index: int
    title: str

    @property
    def unit(self) -> str | None:
        return split_unit(self.title)[1]


def _spellings(title: str) -> set[str]:
    return {title.lower(), split_unit(title)[0].lower()}


def split_header(path: Path, rows: list[Row], given: ColumnMap) -> tuple[list[str], list[Row]]:
    """Return the titles, from the row that names the most columns, and the data below it."""
    mapped = {title.lower() for title in given.values() if isinstance(title, str)}
    scores = [
        sum(bool(heading(cell) or _spellings(cell) & mapped) for cell in cells)
        for _, cells in rows[:_ROWS_SEARCHED]
    ]
    if best := max(scores, default=0):
        tied = [index for index, score in enumerate(scores) if score == best]
        at = next((i for i in tied if not _COMMENT.match(rows[i][1][0])), tied[0])
        header, rows = [cell.lstrip("#").strip() for cell in rows[at][1]], rows[at + 1 :]
        titles = header
        if rows and (units := _units_in(rows[0][1], len(header))):
            pairs = zip(header, units, strict=False)
            titles, rows = [f"{t} [{unit}]" if unit else t for t, unit in pairs], rows[1:]
    elif given and not mapped:  # columns by number need no header
        first = next((i for i, (_, cells) in enumerate(rows) if is_number(cells[0])), len(rows))
        rows = rows[first:]
        titles = header = [f"#{n + 1}" for n in range(len(rows[0][1]) if rows else 0)]
    else:
        raise InputError(
            f"{path}: no row names the columns. Add a header such as x,y,Ux,Uy,sigma, or say "
            'which is which, as in columns = { y = "height", Ux = 2 }.'
        )
    rows = [row for row in rows if not _COMMENT.match(row[1][0]) and row[1] != header]
    if not rows:
        raise InputError(f"{path} has no rows of numbers under its header. Add some.")
    return titles, rows


def _units_in(cells: list[str], width: int) -> list[str] | None:
    """A row of words under the header gives units, unless it is a comment that names none."""
    units = [cell.strip("#[]() ") for cell in cells]
    if _COMMENT.match(cells[0]):
        found = len(cells) == width and any(split_unit(f"x {unit}")[1] for unit in units)
    else:
        found = len(cells) == width or sum(map(bool, cells)) > 1
    return units + [""] * width if found and not any(map(is_number, cells)) else None


def find_columns(
    path: Path,
    titles: list[str],
    wanted: Collection[str],
    given: ColumnMap,
    constants: Collection[str],
) -> dict[str, Column]:
    """Find the column for each of our names that the table has, from left to right."""
    columns = [Column(index, title) for index, title in enumerate(titles)]
    found = {}
    for name, key in given.items():
        matches = [
            c for c in columns if key == c.index + 1 or str(key).lower() in _spellings(c.title)
        ]
        if len(matches) != 1:
            raise InputError(
                f"{path} has {len(matches)} columns '{key}'. {nearest(str(key), titles)}"
            )
        found[name] = matches[0]
    others = [column for column in columns if column not in found.values()]
    from_zero = any(re.fullmatch(r"(u|velocity)[\s_:]?0", s) for t in titles for s in _spellings(t))
    for column in others:
        meaning = heading(column.title)
        if meaning is None or meaning not in wanted or meaning in given:
            continue
        if not from_zero and re.fullmatch(
            r"(?i)(u|velocity)[\s_]?[12]", split_unit(column.title)[0]
        ):
            raise InputError(
                f"{path}, column '{column.title}': are components counted from 0 or from 1? Say "
                f'which it is, as in columns = {{ Ux = "{column.title}" }}.'
            )
        if meaning in found or meaning in constants:
            raise InputError(
                f"{path}: {meaning} is given twice, once by the column '{column.title}'. Remove "
                "one, or choose with `columns`."
            )
        found[meaning] = column
    for column in others:
        stem = canonical(re.split(r"[\s_]", column.title)[0])
        if stem in COORDINATES and stem not in (*found, *constants) and not heading(column.title):
            raise InputError(
                f"{path}, column '{column.title}': if this is {stem}, its unit is unknown. Say so "
                f'with columns = {{ {stem} = "{column.title}" }}, and give a `scale`.'
            )
    if not found:
        raise InputError(f"{path} has none of the columns {', '.join(sorted(wanted))}.")
    return dict(sorted(found.items(), key=lambda item: item[1].index))

"""Finding a plain table's header among its titles and comments.

OpenPIV, PIVlab, ParaView and DaVis 10 write such tables. A line is the header only if it can be
split into as many headings as the rows have cells.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.observations.reading.formats.text import uncommented, words
from dafoam_bc.observations.reading.headings import heading, stations
from dafoam_bc.observations.reading.numbers import Row, is_number, is_value
from dafoam_bc.observations.reading.source import PLAIN, DataFile, RawTable
from dafoam_bc.observations.reading.units import COORDINATES, is_unit, split_unit, unit_key

_COMMENT = re.compile(r"#(?!N/A|DIV|VALUE|REF|NUM|NAME)")  # and not one of a spreadsheet's errors
_LABEL = re.compile(r"(?i)(?:[a-z][a-z ]{2,}(?::\s|\s?=\s?)|(?:columns?|variables|fields):)\s*")
_NUMBERING = re.compile(r"^(?:\d+[:).]|\(\d+\)|\[\d+\])\s*(?=[^\d\s])")
_PROSE = set("is are and of the at in for with from means by to was on vs versus = :".split())
_ROWS_SEARCHED, _ROWS_SAMPLED = 200, 50
"""For the header: more than any instrument's preamble. And for the width of the rows under it."""
_LONGEST_HEADER = 100_000


class _Reading(NamedTuple):
    """One way of taking the row at `index` as a header. It names `score` columns."""

    index: int  # type: ignore[assignment]
    titles: list[str]
    score: int
    is_comment: bool
    width: int
    fits: bool

    @property
    def meanings(self) -> list[object]:
        return [each if each.meaning else None for each in map(heading, self.titles)]


def plain_table(
    source: DataFile, rows: list[Row], lines: Sequence[str] = (), is_spaced: bool = False
) -> RawTable:
    """`lines` are the text that the `rows` came from, and `is_spaced` if only spaces split it."""
    path, remarks = source.path, []
    is_numbered = bool(source.columns) and all(type(k) is int for k in source.columns.values())
    readings = list(_readings(source, rows, lines, is_spaced))
    best = max(
        (each for each in readings if each.fits),
        key=lambda each: (each.score, not each.is_comment, -each.index),
        default=None,
    )
    rival = next((each for each in readings if best and _are_rivals(best, each, rows)), None)
    if best and not (rival and is_numbered):
        if rival:
            raise InputError(
                f"{path} can be read in two ways: with the headings {best.titles} of row "
                f"{rows[best.index][0]}, or {rival.titles} of row {rows[rival.index][0]}. Delete "
                "one, or say which column is which, as in columns = { y = 1, Ux = 2 }."
            )
        start, header = best.index + 1, rows[best.index][1]
        titles, start = _with_units(source, best.titles, rows, start)
    elif is_numbered:
        start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), len(rows))
        header, width = [], len(rows[start][1]) if rows[start:] else 0
        titles = [f"#{n + 1}" for n in range(width)]
        if readings:
            remarks.append(
                "No line is clearly its header, so any units that it names are not used."
            )
    else:
        raise InputError(_no_header(source, readings, rows))

    data, zones, names = [], [], [""]
    for index, (number, cells) in enumerate(rows):
        if index >= start and _is_data(cells):
            data.append((number, cells))
            zones.append(len(names) - 1)
        elif title := _station_title(cells, lines[number - 1] if lines else ""):
            names.append(title)
        elif index >= start and not _COMMENT.match(cells[0]) and cells != header:
            data.append((number, cells))  # whose faults will be named
            zones.append(len(names) - 1)
    if not data:
        raise InputError(f"{path} has no rows of numbers under its header. Add some.")
    return RawTable(
        format=PLAIN,
        titles=titles,
        rows=data,
        zones=np.array(zones) if len(names) > 1 else None,
        zone_names=names,
        comments="\n".join(" ".join(cells) for _, cells in rows[: min(start, _ROWS_SEARCHED)]),
        remarks=remarks,
    )


def _is_data(cells: list[str]) -> bool:
    """Whether a row has numbers, and is no comment or title."""
    if is_number(cells[0]) and not any("=" in cell for cell in cells[1:2]):
        return True
    if _COMMENT.match(cells[0]) or not any(map(is_number, cells)):
        return False
    return 2 * sum(map(is_value, cells)) > len(cells) > 2 and "=" not in "".join(cells[:2])


def _station_title(cells: list[str], line: str) -> str | None:
    """The text of a row such as `x/H = 4`, which starts a profile."""
    text = uncommented(line or " ".join(cells)).strip(' \t,;"')
    is_title = _COMMENT.match(cells[0]) or sum(map(is_number, cells)) < 2
    return text if is_title and "=" in text and stations(text) else None


def _readings(
    source: DataFile, rows: list[Row], lines: Sequence[str], is_spaced: bool
) -> Iterator[_Reading]:
    mapped = {title.lower() for title in source.columns.values() if isinstance(title, str)}
    for index, (number, cells) in enumerate(rows):
        is_comment = bool(_COMMENT.match(cells[0]))
        if (index >= _ROWS_SEARCHED and not is_comment) or is_number(cells[0]):
            continue
        line, widths = lines[number - 1][:_LONGEST_HEADER] if lines else "", None
        own = [cell.lstrip("#").strip() for cell in cells]
        for titles, is_own in _splits(own, line, is_spaced):
            names = [{title.lower(), split_unit(title)[0].lower()} for title in titles]
            known = sum(bool(heading(title).meaning) for title in titles)
            chosen = sum(bool(each & mapped) for each in names)
            if not (known or chosen) or (is_comment and not chosen and known < min(2, len(titles))):
                continue
            widths = widths or _widths_below(rows, index)
            most, filled = widths
            if is_own and not is_spaced and not is_comment:  # whose rows may drop their last cells
                fits = True
            else:
                fits = len(titles) == most or filled <= len(titles) <= most and not is_spaced
            score = sum(
                bool(heading(t).meaning or n & mapped) for t, n in zip(titles, names, strict=True)
            )
            yield _Reading(index, titles, score, is_comment, most, fits or not most)


def _widths_below(rows: list[Row], index: int) -> tuple[int, int]:
    """The most cells that the next rows of data have, and the most up to their last filled one."""
    below = (rows[i][1] for i in range(index + 1, len(rows)))
    usable = (
        cells for cells in below if not _COMMENT.match(cells[0]) and "=" not in "".join(cells)
    )
    sample = list(islice((cells for cells in usable if any(map(is_number, cells))), _ROWS_SAMPLED))
    if not sample:
        return 0, 0
    lengths = [len(cells) for cells in sample]
    filled = max(max(i for i, cell in enumerate(cells) if cell) + 1 for cells in sample)
    most = max(lengths, key=lambda each: (2 * lengths.count(each) > len(lengths), each))
    return most, min(filled, most)


def _splits(cells: list[str], line: str, is_spaced: bool) -> Iterator[tuple[list[str], bool]]:
    """The ways that a line could be headings, each with whether it was split as the rows were."""
    text = uncommented(line).strip("\ufeff")
    label = _LABEL.match(text)
    if not is_spaced:
        first = _LABEL.match(cells[0])
        yield [cells[0][first.end() if first else 0 :], *cells[1:]], True
    text = text[label.end() if label else 0 :]
    if not text or (not is_spaced and sum(map(bool, cells)) > 1):
        return
    spaced = [word for word in words(text) if word not in ("", "-", "|", ",", ";", "--")]
    options = [spaced, _units_joined(spaced)]
    options += [re.split(gap, text) for gap in (r"\s{2,}|\t", ";", ",", r"\|", r"\s-\s")]
    for number, option in enumerate(options):
        titles = [_NUMBERING.sub("", each.strip().strip('",;')) for each in option if each.strip()]
        is_prose = any(each.lower() in _PROSE or is_number(each) or "=" in each for each in titles)
        if titles and not is_prose and (number == 0 or len(titles) > 1):
            yield titles, number == 0 and is_spaced


def _units_joined(titles: list[str]) -> list[str]:
    """Put `y mm` and `y in mm` together."""
    joined: list[str] = []
    for word in titles:
        if joined and is_unit(word):
            joined[-1] = f"{joined[-1].removesuffix(' in')} {word}"
        else:
            joined.append(word)
    return joined


def _are_rivals(best: _Reading, other: _Reading, rows: list[Row]) -> bool:
    """Whether another reading is as good, or heads a second table whose columns differ."""
    if not other.fits or other.meanings == best.meanings:
        return False
    first, last = sorted((best.index, other.index))
    if any(_is_data(rows[i][1]) for i in range(first, last)):
        places = {
            heading(title).meaning in COORDINATES
            for title in other.titles
            if heading(title).meaning
        }
        return len(places) == 2
    names = ([heading(title).meaning for title in each.titles] for each in (best, other))
    is_as_good = (other.score, other.is_comment) == (best.score, best.is_comment)
    return is_as_good and (next(names) != next(names) or first != last)


def _with_units(
    source: DataFile, titles: list[str], rows: list[Row], start: int
) -> tuple[list[str], int]:
    """Add the units of a row of words under the header. Returns also where the data start."""
    number, cells = rows[start] if start < len(rows) else (0, ["0"])
    units, width = [cell.strip("#[]() ") for cell in cells], len(titles)
    if any(map(is_number, cells)) or "=" in "".join(cells):
        return titles, start
    if all(re.fullmatch(r"[-_=*#]{2,}|", each) for each in units):  # a ruled line
        return _with_units(source, titles, rows, start + 1)
    if len(cells) == 1 < width:  # brackets keep words together
        units = re.findall(r"[\[(]([^\])]*)[\])]", cells[0]) or units
    elif any(re.search(r"[\])]\s*[\[(]|\S\s+[\[(]", cell) for cell in cells) and len(cells) < width:
        units = [unit.strip("#[]()") for cell in cells for unit in cell.split()]
    if _COMMENT.match(cells[0]) and not (len(units) == width and any(map(is_unit, units))):
        return titles, start
    if len(units) != width and sum(map(bool, units)) < 2:
        return titles, start
    if len(units) < width and all(units):
        raise InputError(
            f"{source.path}, row {number}: {len(units)} units under {width} headings, so it is "
            "unclear whose they are. Write - for a column that has none."
        )
    joined = []
    for title, unit in zip(titles, units + [""] * width, strict=False):
        own = split_unit(title)[1]
        if own and unit and is_unit(own) and unit_key(unit) not in (unit_key(own), "-"):
            raise InputError(
                f"{source.path}: the column '{title}' is in {unit} by row {number}. Correct one "
                "of the two."
            )
        joined.append(f"{title} [{unit}]" if unit and not (own and is_unit(own)) else title)
    return joined, start + 1


def _no_header(source: DataFile, readings: list[_Reading], rows: list[Row]) -> str:
    cure = "say which is which, as in columns = { y = 1, Ux = 2 }."
    if readings:
        near = max(readings, key=lambda each: (each.score, -abs(len(each.titles) - each.width)))
        return (
            f"{source.path}, row {rows[near.index][0]}: there are {near.width} cells under "
            f"{len(near.titles)} headings, {near.titles}, so it is unclear which is missing. "
            f"Mend the header, or {cure}"
        )
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), 0)
    above = f" Above its numbers it has {rows[first - 1][1][:30]}." if first else ""
    return (
        f"{source.path}: no row names the columns.{above} Add a header such as x,y,Ux,Uy,sigma, "
        f"or {cure}"
    )

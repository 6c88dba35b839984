"""Finding a plain table's header among its titles and comments.

OpenPIV, PIVlab, ParaView and DaVis 10 write such tables. A line is the header only if it can be
split into as many headings as the rows have cells.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from dafoam_bc.errors import InputError
from dafoam_bc.reading.formats import headless
from dafoam_bc.reading.formats.blocks import (
    COMMENT,
    Body,
    is_data,
    sorted_rows,
    text_of,
    without_counts,
)
from dafoam_bc.reading.formats.text import uncommented, words
from dafoam_bc.reading.tables.headings import bare, heading
from dafoam_bc.reading.tables.numbers import Row, is_number
from dafoam_bc.reading.tables.source import PLAIN, DataFile, RawTable
from dafoam_bc.reading.tables.units import COORDINATES, is_unit, split_unit, unit_key

_LABEL = re.compile(r"(?i)(?:[a-z][a-z ]{2,}(?::\s|\s?=\s?)|(?:columns?|variables|fields):)\s*")
_NUMBERING = re.compile(r"^(?:\d+[:).]|\(\d+\)|\[\d+\])\s*(?=[^\d\s])")
_PROSE = set("is are and of the at in for with from means by to was on vs versus = :".split())
_ROWS_SEARCHED = 200
"""For the header: more than any instrument's preamble."""
_ROWS_SAMPLED = 50
"""For the width of the rows under it."""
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
    rows = without_counts(rows)
    is_numbered = bool(source.columns) and all(type(k) is int for k in source.columns.values())
    readings = list(_readings(source, rows, lines, is_spaced))
    best = _best_reading(source, readings, rows, is_numbered)
    if is_numbered and not readings:
        best = _of_unknown_names(source, rows, lines, is_spaced)
    if not source.columns and (best is None or best.score < 2):
        headless.check_no_grid(source, rows[:_ROWS_SEARCHED])
    remarks = []
    if best:
        titles, start = _with_units(source, best.titles, rows, best.index + 1)
        header = range(best.index, start)
    else:
        start = next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), len(rows))
        header = range(0)
        above = [text_of(row, lines) for row in rows[: min(start, _ROWS_SEARCHED)]]
        width = len(rows[start][1]) if rows[start:] else 0
        titles = headless.numbered_titles(source, above if is_numbered else [], width)
    body = sorted_rows(rows, lines, start, header, titles)
    if not best and is_numbered:
        headless.check_one_kind_of_block(source, body)
        if readings and any(titles[int(n) - 1 :][:1] == [f"#{n}"] for n in source.columns.values()):
            remarks.append("No line is clearly its header, so units that it names may be missed.")
    elif not best:
        titles = headless.titles_of_profiles(source, body) or []
        if not titles:
            raise InputError(
                _no_header(
                    source, readings, rows, body, _of_unknown_names(source, rows, lines, is_spaced)
                )
            )
    if not body.rows:
        raise InputError(f"{source.path} has no rows of numbers under its header. Add some.")
    if body.titled_in_prose:
        remarks.append(f"Its blocks are read as the zones {headless.zones_offered(body)}.")

    header_lines = [text_of(rows[index], lines) for index in header]
    legend = [text for _, text in body.notes[:_ROWS_SEARCHED] if text not in header_lines]
    return RawTable(
        format=PLAIN,
        titles=titles,
        rows=body.rows,
        zones=body.zones if any(body.zone_names) else None,
        zone_names=body.zone_names,
        comments="\n".join(" ".join(cells) for _, cells in rows[: min(start, _ROWS_SEARCHED)]),
        legend="\n".join(legend),
        notes=body.notes,
        remarks=remarks,
    )


def _best_reading(
    source: DataFile, readings: list[_Reading], rows: list[Row], is_numbered: bool
) -> _Reading | None:
    """The header, if one line is clearly that. A study that numbers its columns needs none."""
    best = max(
        (each for each in readings if each.fits),
        key=lambda each: (each.score, not each.is_comment, -each.index),
        default=None,
    )
    rival = next((each for each in readings if best and _are_rivals(best, each, rows)), None)
    if not (best and rival):
        return best
    if is_numbered:
        return None
    raise InputError(
        f"{source.path} can be read in two ways: with the headings {best.titles} of row "
        f"{rows[best.index][0]}, or {rival.titles} of row {rows[rival.index][0]}. Delete "
        "one, or say which column is which, as in columns = { y = 1, Ux = 2 }."
    )


def _readings(
    source: DataFile, rows: list[Row], lines: Sequence[str], is_spaced: bool
) -> Iterator[_Reading]:
    mapped = {title.lower() for title in source.columns.values() if isinstance(title, str)}
    for index, (number, cells) in enumerate(rows):
        is_comment = bool(COMMENT.match(cells[0]))
        if (index >= _ROWS_SEARCHED and not is_comment) or is_number(cells[0]):
            continue
        line = lines[number - 1][:_LONGEST_HEADER] if lines else ""
        widths = None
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


def _of_unknown_names(
    source: DataFile, rows: list[Row], lines: Sequence[str], is_spaced: bool
) -> _Reading | None:
    """A line with a heading for each column, too few of which we know to tell it by them.

    It stands just above the numbers or their units, or else has units itself.
    """
    start = next((i for i, (_, cells) in enumerate(rows[:_ROWS_SEARCHED]) if is_data(cells)), 0)
    width = _widths_below(rows, start - 1)[0]
    found = None
    for index in reversed(range(start)):
        number, cells = rows[index]
        line = lines[number - 1][:_LONGEST_HEADER] if lines else ""
        splits = _splits([cell.lstrip("#").strip() for cell in cells], line, is_spaced)
        titles = next((each for each, _ in splits if len(each) == width), [])
        is_prose = is_spaced and _PROSE.intersection(" ".join(titles).lower().split()) - {"in"}
        is_placed = (
            index == start - 1 or found or any(is_unit(heading(t).unit or "") for t in titles)
        )
        if is_prose or not is_placed or 2 * sum(map(bool, titles)) <= width:
            continue
        # A study that numbers its columns has chosen them, so no other may be taken by its name.
        titles = [
            f"#{n}" if heading(title).meaning and n not in source.columns.values() else title
            for n, title in enumerate(titles, 1)
        ]
        found = _Reading(index, titles, 0, False, width, True)
        if not any(is_unit(each.strip("[]()")) or each == "-" for each in titles):
            break
    return found


def _widths_below(rows: list[Row], index: int) -> tuple[int, int]:
    """The most cells that the next rows of data have, and the most up to their last filled one."""
    below = (rows[i][1] for i in range(index + 1, len(rows)))
    usable = (cells for cells in below if not COMMENT.match(cells[0]) and "=" not in "".join(cells))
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
    remark = next((n for n, word in enumerate(spaced) if is_number(word)), 0)
    if remark and all(split_unit(word)[1] for word in spaced[:remark]):
        options.append(spaced[:remark])  # as in `y (mm)  u (m/s)  2 points`
    options += [re.split(gap, text) for gap in (r"\s{2,}|\t", ";", ",", r"\|", r"\s-\s")]
    if not _PROSE.intersection(text.lower().split()):  # headings of several words end at units
        options.append(re.split(r"(?<=[\])])\s+(?![\[(])", text))
    for number, option in enumerate(options):
        titles = [_NUMBERING.sub("", each.strip().strip('",;')) for each in option if each.strip()]
        is_prose = any(each.lower() in _PROSE or is_number(each) or "=" in each for each in titles)
        if titles and not is_prose and (number == 0 or len(titles) > 1):
            yield titles, number == 0 and is_spaced


def _units_joined(titles: list[str]) -> list[str]:
    """Put `y mm`, `y in mm` and PIVlab's `Vector type` together."""
    joined: list[str] = []
    for word in titles:
        if joined and (is_unit(word) or bare(joined[-1] + word).startswith("vectortype")):
            joined[-1] = f"{joined[-1].removesuffix(' in')} {word}"
        else:
            joined.append(word)
    return joined


def _are_rivals(best: _Reading, other: _Reading, rows: list[Row]) -> bool:
    """Whether another reading is as good, or heads a second table whose columns differ."""
    if not other.fits or other.meanings == best.meanings:
        return False
    first, last = sorted((best.index, other.index))
    if any(is_data(rows[i][1]) for i in range(first, last)):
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
    units = [cell.strip("#[]() ") for cell in cells]
    width = len(titles)
    if any(map(is_number, cells)) or "=" in "".join(cells):
        return titles, start
    if all(re.fullmatch(r"[-_=*#]{2,}|", each) for each in units):  # a ruled line
        return _with_units(source, titles, rows, start + 1)
    if len(cells) == 1 < width:  # brackets keep words together
        units = re.findall(r"[\[(]([^\])]*)[\])]", cells[0]) or units
    elif any(re.search(r"[\])]\s*[\[(]|\S\s+[\[(]", cell) for cell in cells) and len(cells) < width:
        units = [unit.strip("#[]()") for cell in cells for unit in cell.split()]
    if COMMENT.match(cells[0]) and not (len(units) == width and any(map(is_unit, units))):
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


def _no_header(
    source: DataFile,
    readings: list[_Reading],
    rows: list[Row],
    body: Body,
    unknown: _Reading | None,
) -> str:
    cure = "say which is which, as in columns = { y = 1, Ux = 2 }."
    if any(body.zone_names):
        cure += f" Its blocks are the zones {headless.zones_offered(body)}."
    if readings:
        near = max(readings, key=lambda each: (each.score, -abs(len(each.titles) - each.width)))
        return (
            f"{source.path}, row {rows[near.index][0]}: there are {near.width} cells under "
            f"{len(near.titles)} headings, {near.titles}, so it is unclear which is missing. "
            f"Mend the header, or {cure}"
        )
    if unknown:
        return (
            f"{source.path}, row {rows[unknown.index][0]}: too few of the headings "
            f"{unknown.titles} are known. By heading or by number, {cure}"
        )
    first = next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), 0)
    above = f" Above its numbers it has {rows[first - 1][1][:30]}." if first else ""
    return (
        f"{source.path}: no row names the columns.{above} Add a header such as x,y,Ux,Uy,sigma, "
        f"or {cure}"
    )

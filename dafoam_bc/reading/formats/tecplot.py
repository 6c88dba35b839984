"""Tecplot's ASCII format, which archives, DaVis and TSI Insight write.

Records of keywords, which may run over several lines, alternate with numbers. A zone has all the
variables of each point in turn (POINT), or all the points of each variable (BLOCK).
"""

import math
import re
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.reading.formats import blocks
from dafoam_bc.reading.formats.text import is_comment, uncommented, words
from dafoam_bc.reading.tables.limits import MAX_ROWS, too_large
from dafoam_bc.reading.tables.numbers import Row, is_value
from dafoam_bc.reading.tables.source import DataFile, RawTable, some

_START = re.compile(
    r"""(?ix) \s* (?: (?:title\s*=\s*"[^"]*"[\s,]*)? variables?\s*(?:=|:?\s*")
                    | zone (?: \s*$ | [\s,]+ \w+\s*= ) )"""
)
_RECORD = re.compile(
    r"""(?ix) "(?:[^"\\\n]|\\.)*" | \b (variables?|zone(?!\s*=)|title(?=\s*=)|text|geometry
              |customlabels|datasetauxdata|varauxdata|filetype) \b"""
)
_KEY = re.compile(r"""(\w+)\s*=\s*("(?:[^"\\]|\\.)*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|[^\s,]+)""")
_DATA = re.compile(r"(?i)\s*([-+\u2212]?[.,]?\d|-?nan\b|[-+]?inf\b)")
_DRAWING = re.compile(r"(?i)\s*(?:text|geometry)\s+\w+\s*=")
_LINES_SEARCHED = 1000
_MOST_VALUES = 20 * MAX_ROWS


@dataclass
class _Zone:
    keys: dict[str, str] = field(default_factory=dict)
    lines: list[tuple[int, str]] = field(default_factory=list)
    prose: list[str] = field(default_factory=list)

    @property
    def points(self) -> int | None:
        """How many it says that it has."""
        counts = [self.keys.get(key, "") for key in ("N", "NODES")]
        counts = [each for each in counts if each] or [self.keys.get(key, "") for key in "IJK"]
        given = [int(each) for each in counts if each.isdecimal()]
        return math.prod(given) if given else None


def table(source: DataFile, lines: list[str]) -> RawTable | None:
    start = next((n for n, line in enumerate(lines[:_LINES_SEARCHED]) if _START.match(line)), None)
    if start is None:
        return None
    titles, zones = _records(source, lines, start)
    if not (zones := [zone for zone in zones if zone.lines]):
        raise InputError(f"{source.path} has no rows of numbers under its header. Add some.")
    sample = [line.split() for _, line in zones[0].lines[:_LINES_SEARCHED]]
    cells = [cell for row in sample for cell in row]
    has_commas = source.decimal == "," or (
        max(map(len, sample)) > 1
        and all(
            is_value(cell.rstrip(";")) and "." not in cell and cell[-1] != "," for cell in cells
        )
    )
    gap = re.compile(r"\s*;\s*|\s+" if has_commas else r"\s*[,;]\s*|\s+")
    titles = titles or [f"#{n + 1}" for n in range(len(_cells(zones[0].lines[0][1], gap)))]
    parts: list[list[Row]] = []
    remarks: list[str] = []
    for zone in zones:
        parts.append(_rows(source, zone, len(titles), gap, parts, remarks))
        if sum(map(len, parts)) > MAX_ROWS:
            raise too_large(source.path)
    names = _zone_names(zones, lines[:start])
    if any(zone.prose for zone in zones):
        remarks.append(f"Its blocks are read as the zones {some([f'{n!r}' for n in names], 30)}.")
    has_zones = len(zones) > 1 or "T" in zones[0].keys
    comments = [
        line
        for n, line in enumerate(lines[: zones[0].lines[0][0]])
        if n < start or is_comment(line)
    ]
    return RawTable(
        format="TSI Insight" if "CHC" in titles else "Tecplot",
        titles=titles,
        rows=[row for part in parts for row in part],
        zones=np.repeat(np.arange(len(parts)), list(map(len, parts))) if has_zones else None,
        zone_names=names,
        comments="\n".join(comments),
        legend="\n".join(comments),
        notes=[
            (number, uncommented(line))
            for number, line in enumerate(lines, 1)
            if line.strip() and not _DATA.match(line) and not _DRAWING.match(line)
        ],
        remarks=remarks,
    )


def _zone_names(zones: list[_Zone], preamble: list[str]) -> list[str]:
    """Each one's title, or else a line of the prose above it, or else its number."""
    names = [
        zone.keys.get("T", "").strip() or (blocks.name_among(zone.prose) if zone.prose else "")
        for zone in zones
    ]
    if len(zones) > 1 and zones[1].prose and not names[0]:
        above = [
            uncommented(line) for line in preamble if line.strip() and not blocks.is_rule(line)
        ]
        names[0] = blocks.first_name(above, names[1])
    return [name or str(number) for number, name in enumerate(names, 1)]


def _records(source: DataFile, lines: list[str], start: int) -> tuple[list[str], list[_Zone]]:
    """The variables' names, and each zone's keys and lines of numbers."""
    titles: list[str] = []
    zones = [_Zone()]
    pending: list[tuple[int, str]] = []
    is_drawing = False
    for number, line in enumerate(lines[start:], start + 1):
        if not line.strip(" \t,;") or is_comment(line):
            continue
        if not _DATA.match(line):
            if not blocks.is_rule(line):
                pending.append((number, line))
            continue
        if pending:
            prose, records = _parted(source, pending, len(titles), is_drawing)
            if prose:
                zones.append(_Zone())
            for word, rest in records:
                is_drawing = word == "geometry"
                if word == "zone":
                    zones.append(_Zone(_keys(rest)))
                elif word.startswith("variable"):
                    titles = _same_names(source, number, titles, _names(rest))
            zones[-1].prose += prose
            pending = []
        if not is_drawing:
            zones[-1].lines.append((number, line))
    return titles, zones


def _parted(
    source: DataFile, pending: list[tuple[int, str]], width: int, is_drawing: bool
) -> tuple[list[str], list[tuple[str, str]]]:
    """Split the lines between two blocks into leading prose, and each record's keyword and text."""
    first = next((n for n, (_, line) in enumerate(pending) if _is_record(line)), len(pending))
    for number, line in pending[:first]:
        if not is_drawing and not blocks.is_prose(re.split(r"[\s,;]+", line.strip()), width):
            raise InputError(
                f"{source.path}, row {number}: '{line[:40]}' is neither numbers nor a Tecplot "
                "record. Correct it, or start it with #."
            )
    text = "\n".join(line for _, line in pending[first:])
    marks = [match for match in _RECORD.finditer(text) if match[1]]
    ends = [*(mark.start() for mark in marks[1:]), None]
    records = [(m[1].lower(), text[m.end() : end]) for m, end in zip(marks, ends, strict=False)]
    return [] if is_drawing else [line.strip() for _, line in pending[:first]], records


def _is_record(line: str) -> bool:
    mark = _RECORD.match(line.strip())
    return bool(mark and mark[1]) and not re.fullmatch(r"(?i)\s*variables?\s*:\s*", line)


def _keys(text: str) -> dict[str, str]:
    pairs = _KEY.findall(re.sub(r"(?i)\bauxdata\s+\w+", "AUX", text))
    return {key.upper(): value.strip("\"'") for key, value in pairs}


def _same_names(source: DataFile, row: int, before: list[str], now: list[str]) -> list[str]:
    if before and now != before:
        raise InputError(
            f"{source.path}, before row {row}: the variables change from {before} to {now}. Save "
            "each table in a file of its own."
        )
    return now


def _names(text: str) -> list[str]:
    text = text.strip().lstrip("=:").strip(" \t\n,;")
    if '"' in text or text.startswith("'"):
        quote = '"' if '"' in text else "'"
        found = re.findall(rf"{quote}([^{quote}\n]*){quote}|([^\s,;{quote}]+)", text)
        return [(quoted or bare).strip() for quoted, bare in found]
    parts = re.split(r"\s*[,;\n]\s*", text)
    return [each for each in parts if each] if len(parts) > 1 else words(text)


def _cells(line: str, gap: re.Pattern[str]) -> list[str]:
    """Split a line. `3*0.5` is that number three times."""
    cells = gap.split(line.split("#")[0].strip(" \t,;\xa0"))
    if "*" not in line:
        return cells
    repeats = (re.fullmatch(r"(\d{1,7})\*(.+)", cell) or ("", "1", cell) for cell in cells)
    found: list[str] = []
    for each in repeats:
        found += [each[2]] * min(int(each[1]), _MOST_VALUES - len(found))
    return found


def _rows(
    source: DataFile,
    zone: _Zone,
    width: int,
    gap: re.Pattern[str],
    earlier: list[list[Row]],
    remarks: list[str],
) -> list[Row]:
    """A zone's points, each with `width` cells. It may share those of `earlier` zones."""
    place = f"{source.path}, the zone from row {zone.lines[0][0]}"
    keys = zone.keys
    count = zone.points
    if "CELLCENTERED" in keys.get("VARLOCATION", "").upper():
        raise InputError(f"{place} has values at cell centres. Write them at the nodes.")
    borrowed = _borrowed(keys, len(earlier))
    own = max(width - len(borrowed), 1)
    lines = []
    total = 0
    for number, line in zone.lines:
        lines.append((number, _cells(line, gap)))
        total += len(lines[-1][1])
        if total > _MOST_VALUES:
            raise too_large(source.path)
    is_mesh = bool({"N", "NODES"} & keys.keys())  # whose elements follow its points
    packing = keys.get("DATAPACKING", keys.get("F", "")).upper()
    sizes = [len(cells) for _, cells in lines]
    if "BLOCK" not in packing and set(sizes[: count if is_mesh else None]) == {own}:
        rows = lines[: count if is_mesh else None]
        if count and count != len(rows):
            remarks.append(f"A zone says that it has {count:,} points, and has {len(rows):,}.")
    else:
        rows = _reflowed(place, lines, own, count, packing, is_mesh)
    for index, other in sorted(borrowed.items()):
        if other is not None and not (
            0 <= other < len(earlier) and len(earlier[other]) == len(rows) and index < width
        ):
            raise InputError(f"{place} shares variables with no zone of its size. Mend its header.")
        for row, (_, cells) in enumerate(rows):
            cells.insert(index, "" if other is None else earlier[other][row][1][index])
    return rows


def _reflowed(
    place: str, lines: list[Row], width: int, count: int | None, packing: str, is_mesh: bool
) -> list[Row]:
    """Make a row of each point, where the `lines` of a zone are not its points.

    Args:
        place: names the zone, for a message.
        width, count: of its variables, and of its points if it says so.
        packing: what it says of that, such as BLOCK.
        is_mesh: whether elements follow its points.
    """
    sizes = [len(cells) for _, cells in lines]
    total = sum(sizes)
    line_ends = set(accumulate(sizes))
    # With no count, only lines of uneven length show that a point runs over several.
    is_wrapped = not count and len(set(sizes)) > 1 and max(sizes) < width and "BLOCK" not in packing
    count = count or (total // width if is_wrapped else 0)
    needed = count * width

    def breaks_every(step: int) -> bool:
        return bool(step) and line_ends >= set(range(step, needed + 1, step))

    by_point = breaks_every(width)
    by_block = breaks_every(count)
    is_whole = total >= needed if is_mesh else total == needed
    if not is_whole or (is_wrapped and not by_point) or (not packing and by_point == by_block):
        odd, cells = next((line for line in lines if len(line[1]) != width), lines[-1])
        raise InputError(
            f"{place} has {total:,} numbers for {width} variables, with {len(cells)} in row "
            f"{odd}. Mend that row, or give the zone its I= and its F=POINT or F=BLOCK."
        )
    values = [(number, cell) for number, cells in lines for cell in cells][:needed]
    if "BLOCK" in packing or (not packing and by_block):
        points = [values[point::count] for point in range(count)]
    else:
        points = [values[point * width : (point + 1) * width] for point in range(count)]
    return [(each[0][0], [cell for _, cell in each]) for each in points]


def _borrowed(keys: dict[str, str], earlier: int) -> dict[int, int | None]:
    """For each variable that a zone lacks, from 0: the zone that has it, or None if none does."""
    found: dict[int, int | None] = {}
    lists = keys.get("VARSHARELIST", "") + f"[{keys.get('D', '')}]"
    groups = [
        (text, int(zone or earlier) - 1)
        for text, zone in re.findall(r"\[(.*?)\](?:\s*=\s*(\d+))?", lists)
    ]
    for text, zone in [*groups, (keys.get("PASSIVEVARLIST", ""), None)]:
        for first, last in re.findall(r"(\d{1,4})(?:-(\d{1,4}))?", text):
            found |= dict.fromkeys(range(int(first) - 1, int(last or first)), zone)
    return found

"""The numeric export of Dantec's DynamicStudio: a preamble, `>>*DATA*<<`, and a table."""

from dataclasses import replace

from dafoam_bc.reading.formats.headers import plain_table
from dafoam_bc.reading.formats.text import text_rows
from dafoam_bc.reading.tables.headings import heading
from dafoam_bc.reading.tables.source import DataFile, RawTable
from dafoam_bc.reading.tables.units import is_pixels, split_unit

FORMAT = "Dantec"
_LONGEST_PREAMBLE = 200


def table(source: DataFile, lines: list[str]) -> RawTable | None:
    start = next(
        (n for n, line in enumerate(lines[:_LONGEST_PREAMBLE], 1) if ">>*DATA*<<" in line), 0
    )
    if not start:
        return None
    lines = [""] * start + lines[start:]
    rows, delimiter = text_rows(source.path, lines)
    found = plain_table(source, rows, lines, is_spaced=delimiter is None)
    # A position comes up to three times: as an index with no unit, in pixels, and as a length.
    meanings = [heading(title).meaning for title in found.titles]
    units = [split_unit(title)[1] for title in found.titles]
    ranks = [0 if unit is None else 1 if is_pixels(unit) else 2 for unit in units]
    hidden = [
        index
        for index, (meaning, rank) in enumerate(zip(meanings, ranks, strict=True))
        if any(meaning and m == meaning and r > rank for m, r in zip(meanings, ranks, strict=True))
        or (meaning in ("x", "y") and not rank)
    ]
    return replace(found, format=FORMAT, hidden=hidden)

"""The columns of a plain table that has no header: from its blocks' titles, or by their numbers."""

import re
from collections.abc import Sequence

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.reading.formats.blocks import Body
from dafoam_bc.reading.formats.text import words
from dafoam_bc.reading.tables.headings import MEASURED, heading, stations
from dafoam_bc.reading.tables.numbers import Row, is_number, is_value, loose_numbers
from dafoam_bc.reading.tables.source import ALONG_PROFILE, DataFile, some
from dafoam_bc.reading.tables.units import is_unit, split_unit


def titles_of_profiles(source: DataFile, body: Body) -> list[str] | None:
    """Those of two columns, if each block has a title such as `u at x = 1.1` with one quantity."""
    names = [body.zone_names[zone] for zone in np.unique(body.zones)]
    if any(len(cells) != 2 for _, cells in body.rows) or not all(map(stations, names)):
        return None
    subjects = {re.split(r"(?i)[-_ ]at[-_ ]|,", name)[0].lower() for name in names}
    if len(subjects) != 1 or source.columns:
        return None
    title = re.sub(r"(?i)[-_ ]*(?:plot|profiles?|traverse)(?:[-_ ]of)?[-_ ]*", "", subjects.pop())
    return [ALONG_PROFILE, title] if heading(title).meaning in MEASURED else None


def numbered_titles(source: DataFile, above: Sequence[str], width: int) -> list[str]:
    """`#1`, `#2` and so on, with the units of a line `above` that is too wordy to be the header.

    That line must give one unit for each column, or name a column as the study's `columns` does.
    """
    titles = [f"#{number}" for number in range(1, width + 1)]
    for line in reversed(above):
        names = [word.rstrip(",;.:") for word in words(line)]
        with_units = [name for name in names if is_unit(split_unit(name)[1] or "")]
        if "=" in line or not with_units:
            continue
        if len(with_units) == width:
            return with_units
        by_name = {heading(word).meaning: word for word in with_units}
        for name, number in source.columns.items():
            if name in by_name and int(number) in range(1, width + 1):
                titles[int(number) - 1] = by_name[name]
        break
    return titles


def check_one_kind_of_block(source: DataFile, body: Body) -> None:
    """With no header, titles that differ in more than their numbers may name other quantities."""
    kinds = {re.sub(r"[-+]?[\d.]+(?:e[-+]?\d+)?", "", name) for name in body.titled_in_prose}
    if len(kinds) > 1 and not source.zones:
        raise InputError(
            f"{source.path} has no header, and its blocks may hold different things. Choose with "
            f"`zones` from: {zones_offered(body)}."
        )


def zones_offered(body: Body) -> str:
    return some([f'"{name}"' for name in body.zone_names if name], 30)


def check_no_grid(source: DataFile, rows: list[Row]) -> None:
    """Refuse a matrix of values, with one coordinate across its top and another down its side."""
    rows = [(number, cells if cells[-1] else cells[:-1]) for number, cells in rows]
    for index, (number, cells) in enumerate(rows[:-2]):
        if len(cells) < 3 or not all(map(is_number, cells[1:])):
            continue
        below = [each for _, each in rows[index + 1 : index + 3]]
        is_full = all(len(each) == len(cells) and all(map(is_value, each)) for each in below)
        steps = np.diff(loose_numbers(cells[1:]))
        if not is_number(cells[0]) and is_full and ((steps > 0).all() or (steps < 0).all()):
            raise InputError(
                f"{source.path} seems to be a grid, with one coordinate along row {number} and "
                "another down its first column, which does not say what was measured. Save it "
                "with a row for each point, under a header such as x,y,Ux."
            )
        return

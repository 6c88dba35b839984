"""Columns that hold no measurement, but may say something of one: a unit, a flag or an error."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.reading.tables import units
from dafoam_bc.reading.tables.headings import bare
from dafoam_bc.reading.tables.numbers import is_value
from dafoam_bc.reading.tables.source import Account, Column, DataFile, RawTable, quoted, some

_UNIT = re.compile(r"(?:units?|uom)(?:of|for)?|einheit|unité")
_FLAG = re.compile(
    r"flag|valid|mask|status|qual|^q[ac]|q[ac]$|outlier|spurious|reject|accept|interpol|replac"
    r"|good|bad|^ok|exclu|^used?$|keep|type"
)
_VERDICTS = re.compile(r"(?i)true|false|yes|no|y|n|ok|good|bad|pass\w*|fail\w*|\w*valid|suspect")
_ERROR = re.compile(r"uncert|sigma|err(?:or)?s?$")
_CODES = (-1, 0, 1, 2, 3)
"""A column with no heading, and only these in it, is likely an instrument's flag."""


def unit_columns(
    source: DataFile,
    table: RawTable,
    rows: np.ndarray,
    name: str,
    column: Column,
    spare: Collection[Column],
) -> Iterator[tuple[Column, str, bool]]:
    """Those that give the unit of `column`, our `name`; with it, and whether they name the column.

    `Height_Units` does so for `Height`. One such as `unit` is for all that it can be a unit of
    or, if there are several, for the column on its left.
    """
    stems = {each.stem for each in table.columns}
    others = [each for each in spare if table.rows and _UNIT.search(bare(each.title))]
    is_paired = sum(bool(re.fullmatch(r"units?\d*", each.stem)) for each in others) > 1
    for other in others:
        subject = _UNIT.sub("", bare(other.title)).strip("()[]")
        given = _words(table, other, rows)
        is_named = subject == column.stem or (is_paired and other.index == column.index + 1)
        suits = any(units.measures(name.removeprefix("sigma_"), each) for each in given)
        is_open = subject not in stems - {""} and not (column.heading.unit or is_paired)
        if not given or not (is_named or (suits and is_open)):
            continue
        if len(set(map(units.unit_key, given))) > 1:
            raise InputError(
                f"{source.path}: by the column '{other.title}', '{column.title}' is in "
                f"{some(given)}. Convert it to one unit, or list the file once for each, with "
                f"where = {{ {quoted(other.title)} = {quoted(given[0])} }}."
            )
        yield other, given[0], is_named


def warn_of_unused(
    source: DataFile,
    table: RawTable,
    rows: np.ndarray,
    unused: Collection[Column],
    account: Account,
) -> None:
    """Name each of the `unused` columns that looks as if it should change what is fitted."""
    has_sigma = any("sigma" in name for name in account.read)
    unused_stems = {each.stem for each in unused} - {""}
    for column in unused:
        title = bare(column.title)
        words = _words(table, column, rows)
        key = quoted(table.key_of(column))
        if words and (_UNIT.search(title) or all(map(units.is_unit, words))):
            if _UNIT.sub("", title) in unused_stems - {title}:
                continue
            what = f"a unit ({some(words)})"
            cure = "Give it as the `unit` in the `read` line of the column that it is for"
        elif not source.keep_invalid and _is_like_a_flag(table, column, words):
            what = "a flag"
            cure = (
                f"If it is not zero in the good rows, set columns = {{ valid = {key} }}, and if in "
                "the bad, the same with invalid; or choose rows with `where`"
            )
        elif _ERROR.search(column.stem) and not (has_sigma or words):
            what = "an uncertainty"
            cure = f"If it is a standard deviation, set columns = {{ sigma = {key} }}"
        else:
            continue
        account.warnings.append(
            f"The column {key} looks like {what}, and is not used. {cure}. If it does not matter, "
            f"set ignore = [{key}]."
        )


def _is_like_a_flag(table: RawTable, column: Column, words: list[str]) -> bool:
    numbers = table.sample(column.index)
    if words and all(map(_VERDICTS.fullmatch, words)) and len(words) > 1:
        return True
    if column.title[:1] in ("", "#"):
        return len(np.unique(numbers)) > 1 and bool(np.isin(numbers, _CODES).all())
    cells = table.column(column.index, np.arange(len(table.numbers)))
    return bool(_FLAG.search(column.stem)) and len(np.unique(cells)) > 1


def _words(table: RawTable, column: Column, rows: np.ndarray) -> list[str]:
    """The distinct cells in the `rows` that are no numbers."""
    cells = dict.fromkeys(table.column(column.index, rows)) if table.rows else ()
    return [cell.strip("[](). ") for cell in cells if not is_value(cell)]

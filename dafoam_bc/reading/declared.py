"""The study's `read` lines, which say what each column is and in what unit, and what was assumed.

`init` writes them from the reader's guesses. A study that has them is read by them alone.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.observations.kinds import VELOCITY
from dafoam_bc.reading.compass import BEARING
from dafoam_bc.reading.spare import unit_columns
from dafoam_bc.reading.tables import units
from dafoam_bc.reading.tables.headings import heading
from dafoam_bc.reading.tables.source import (
    ALONG_PROFILE,
    NAME,
    UNIT,
    Account,
    Column,
    DataFile,
    Declared,
    RawTable,
)
from dafoam_bc.reading.validity import MARKS


def for_formats(source: DataFile) -> DataFile:
    """Formats look for the `columns` that they would not know. So they must for those in `read`."""
    unknown = {
        name: each.column
        for name, each in source.read.items()
        if not heading(str(each.column)).meaning and each.column != ALONG_PROFILE
    }
    return replace(source, columns=unknown | dict(source.columns))


def declare(
    source: DataFile,
    table: RawTable,
    rows: np.ndarray,
    found: Mapping[str, Column],
    spare: Collection[Column],
    account: Account,
) -> list[Column]:
    """Fill in `account.read` for the columns `found`. Returns the `spare` ones that gave a unit.

    A unit is left open if no heading, column or line of the study gives it.
    """
    used = []
    for name, column in found.items():
        own = column.heading
        line = None if name in source.columns else source.read.get(name)
        may_be_power = name == "Cp" and bool(found.keys() & set(VELOCITY))
        is_loose = own.loose or own.meaning != name or may_be_power
        is_loose &= name not in (*source.columns, BEARING)  # a remark says more of a bearing
        assumed = set(line.assumed if line else [NAME] if is_loose else [])
        unit = own.unit
        for other, given, is_named in unit_columns(source, table, rows, name, column, spare):
            used.append(other)
            if line and line.unit and not is_named:
                continue  # whose unit it is was a guess, which the study has settled
            if not units.says_nothing(unit) and not _are_same(unit, given):
                raise _two_units(source, column, unit, f"{given} by the column '{other.title}'")
            if not (unit or is_named or line):
                assumed.add(UNIT)
            unit = given
        if line and line.unit:
            is_as_written = line.column == column.title and unit == own.unit
            if is_as_written or not unit or _are_same(unit, line.unit):
                unit = line.unit
            elif UNIT in assumed or line.unit == units.usual_unit(name):
                assumed.discard(UNIT)  # the file has gained one since
            else:
                raise _two_units(source, column, unit, f"{line.unit} by read.{name}")
        if name in source.scale:
            assumed.discard(UNIT)
        account.read[name] = Declared(table.key_of(column), unit, sorted(assumed))
    return used


def warn_of_assumptions(source: DataFile, account: Account) -> None:
    """Say what was assumed, with the lines to change; or all those to add, if there are none."""
    doubts = [
        _doubt(source, name, each, what)
        for name, each in account.read.items()
        for what in each.assumed
    ]
    if not doubts:
        return
    shown = {name: each for name, each in account.read.items() if each.assumed or not source.read}
    lines = "".join(f"\n  {each.line(name)}" for name, each in shown.items())
    cure = "Check this in the study" if source.read else "To settle it, put this beside `file`"
    account.warnings.append(
        f"{' '.join(doubts)} {cure}, correct it if need be, and strike out `assumed`:{lines}"
    )


def _doubt(source: DataFile, name: str, declared: Declared, what: str) -> str:
    column = repr(key) if isinstance(key := declared.column, str) else f"column {key}"
    if name in MARKS:
        return f"Rows where {column} is not zero are assumed to be {name}."
    if what == NAME:
        meaning = "a pressure coefficient, and no rotor's power" if name == "Cp" else name
        return f"{column} is assumed to be {meaning}."
    text = f"The unit of {column} is assumed to be {declared.unit}."
    if declared.unit != units.KINEMATIC:
        return text
    needs = "" if source.density else ", and give `density`"
    return f'{text} If it is Pa, write unit = "Pa"{needs}.'


def _are_same(unit: str | None, other: str) -> bool:
    return units.unit_key(unit or "") == units.unit_key(other)


def _two_units(source: DataFile, column: Column, unit: str | None, other: str) -> InputError:
    return InputError(
        f"{source.path}: '{column.title}' is in {unit}, but in {other}. Correct one of the two."
    )

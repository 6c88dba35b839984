"""The named columns of a table, as numbers in the case's units."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dafoam_bc.errors import Faults, InputError, nearest
from dafoam_bc.observations.kinds import VELOCITY
from dafoam_bc.reading import compass, validity
from dafoam_bc.reading.columns import candidates, chosen_column, find_columns
from dafoam_bc.reading.declared import declare, for_formats
from dafoam_bc.reading.extra_kinds import declare_extra_kinds
from dafoam_bc.reading.factors import factors_of
from dafoam_bc.reading.formats.recognising import raw_table
from dafoam_bc.reading.labels import LABEL, label_column, labels_in, warn_of_rows_passed_over
from dafoam_bc.reading.rows.one_flow import (
    check_one_condition,
    choosing_columns,
    record_groups,
)
from dafoam_bc.reading.rows.statistics import ends_with_its_mean, summary_rows
from dafoam_bc.reading.rows.zones import chosen_rows, constant_columns
from dafoam_bc.reading.spare import warn_of_unused
from dafoam_bc.reading.tables.numbers import LARGEST, decimal_mark, is_number, number_in
from dafoam_bc.reading.tables.source import ALONG_PROFILE, Account, Column, DataFile, RawTable
from dafoam_bc.reading.tables.units import COORDINATES

_NOT_NUMBERS = (*validity.MARKS, compass.BEARING, compass.ANGLE)
"""Our names for columns that may hold words."""
Complaint = tuple[int, str]
"""A row's index, and what follows that row's name in a message."""


@dataclass(frozen=True, kw_only=True)
class DataTable:
    """`numbers[name]` has an entry for each of `rows`: NaN where the cell was empty or faulty.

    Attributes:
        zones: each row's, by name; "" in a file that has none.
        labels: likewise what each row is called.
        headings: all of the file's.
        sigma_factors: what takes the common `sigma` column to the units of each quantity.
        shares: the sigmas that are shares of their values, as they were given in percent.
        invalid: for each quantity, the rows where it is not to be fitted.
        faulty: rows with a cell that is no number, which need no second complaint.
        direction: our name for a speed's direction, and its radians, if the file has one.
    """

    path: Path
    rows: np.ndarray
    zones: np.ndarray
    labels: np.ndarray
    numbers: dict[str, np.ndarray]
    titles: dict[str, str]
    headings: list[str]
    sigma_factors: dict[str, float]
    shares: set[str]
    invalid: dict[str, np.ndarray]
    faulty: np.ndarray
    direction: tuple[str, np.ndarray] | None = None

    def place(self, index: int | np.integer, name: str | None = None) -> str:
        """Name a row, or one of its cells, for a message."""
        column = f", column '{self.titles.get(name, name)}'" if name else ""
        return f"{self.path}, row {self.rows[index]}{column}"


def read_table(
    source: DataFile,
    quantities: Collection[str],
    faults: Faults,
    account: Account,
    needed: Collection[str] = (),
) -> DataTable:
    """Read the columns for `quantities`, their sigmas and the coordinates.

    Faults in single cells are added to `faults`; any other is raised. A coordinate that is
    `needed`, and is given nowhere else, is looked for in the zones' titles.
    """
    wanted = {*COORDINATES, *quantities, "sigma", *(f"sigma_{name}" for name in quantities)}
    _check_keys(source, wanted)
    raw = raw_table(for_formats(source))
    source, label = _without_label(source, raw)
    rows, zones = chosen_rows(source, raw, account)
    places = raw.numbers[rows]

    of_study = constant_columns(source, zones, wanted)
    found = find_columns(source, raw, wanted, of_study, account)
    constants = of_study | constant_columns(
        source, zones, wanted, {*needed} - {*found, *of_study}, account
    )
    found |= _along_profile(raw, {*needed} - {*found, *constants}, account)
    found |= compass.direction_column(source, found, _spare(source, raw, found), account)
    columns = {name: column for name, column in found.items() if name not in _NOT_NUMBERS}
    titles = {name: title for name, (title, _) in constants.items()}
    titles |= {name: column.title for name, column in columns.items()}
    of_units = declare(source, raw, rows, found, _spare(source, raw, found), account)
    declare_extra_kinds(source, raw, found, account)
    factors = factors_of(source, raw, titles, quantities, of_study, account)

    numbers, complaints = _numbers(source, raw, rows, columns)
    numbers = {name: values for name, (_, values) in constants.items()} | numbers
    measured = {name: values for name, values in numbers.items() if name in quantities}
    positions = [numbers[name] for name in COORDINATES if name in numbers]
    is_marked, flags = _marked(source, raw, rows, found, measured, positions, account)
    invalid = _invalid(source, places, measured, is_marked, account)
    for name, values in numbers.items():
        complaints += _too_large(titles[name], values, invalid.get(name, is_marked))
        values[np.abs(values) > LARGEST] = np.nan
    faulty = np.zeros(len(rows), bool)
    for index, complaint in complaints:
        faulty[index] = True
        if not is_marked[index]:
            faults.append(f"{source.path}, row {places[index]}{complaint}")
    if measured:
        spare = [each for each in _spare(source, raw, found) if each not in flags]
        good = {name: values[~is_marked] for name, values in numbers.items()}
        _check_rows(source, raw, rows[~is_marked], zones[~is_marked], good, spare, account)

    direction = None
    account.titles = dict(titles)
    for name in found.keys() & {compass.BEARING, compass.ANGLE}:
        direction = name, compass.radians(source, found[name], raw.column(found[name].index, rows))
        account.titles[name] = found[name].title
    used = {*found.values(), *flags, *of_units}
    heeded = {*used, *choosing_columns(source, raw).values()}
    unused = [each for each in candidates(source, raw) if each not in heeded]
    if measured:
        warn_of_unused(source, raw, rows[~is_marked], unused, account)
    if not quantities:
        warn_of_rows_passed_over(raw, account)
    if label := label or label_column(raw, rows, unused):
        used.add(label)
    account.format = raw.format
    account.comments = raw.comments
    account.unused = [each.title for each in raw.columns if each.title and each not in used]
    account.remarks += raw.remarks
    return DataTable(
        path=source.path,
        rows=places,
        zones=zones,
        labels=labels_in(raw, rows, label),
        numbers={name: each * factors.of_columns.get(name, 1) for name, each in numbers.items()},
        titles=titles,
        headings=raw.titles,
        sigma_factors=factors.of_sigma,
        shares=factors.shares,
        invalid=invalid,
        faulty=faulty,
        direction=direction,
    )


def _check_keys(source: DataFile, wanted: set[str]) -> None:
    any_name = {*wanted, *_NOT_NUMBERS}
    for setting, names in (("columns", {*any_name, LABEL}), ("read", any_name), ("scale", wanted)):
        for key in getattr(source, setting).keys() - names:
            raise InputError(
                f"{source.path}: `{setting}` has no key '{key}'. {nearest(key, sorted(names))}"
            )


def _without_label(source: DataFile, raw: RawTable) -> tuple[DataFile, Column | None]:
    """Set aside the column that the study names as the label, as it is to be read as no number."""
    if LABEL not in source.columns:
        return source, None
    label = chosen_column(source, raw, source.columns[LABEL])
    columns = {name: key for name, key in source.columns.items() if name != LABEL}
    return replace(source, columns=columns, ignore=[*source.ignore, label.index + 1]), label


def _spare(source: DataFile, raw: RawTable, found: dict[str, Column]) -> list[Column]:
    """The columns that are neither used nor ignored."""
    return [column for column in candidates(source, raw) if column not in found.values()]


def _along_profile(raw: RawTable, lacking: set[str], account: Account) -> dict[str, Column]:
    """Take a profile's unnamed position as the one coordinate that is still `lacking`."""
    if raw.titles[0] != ALONG_PROFILE or raw.zones is None or len(lacking) != 1:
        return {}
    (name,) = lacking
    account.remarks.append(f"Its first column is taken as {name}.")
    return {name: raw.columns[0]}


def _marked(
    source: DataFile,
    raw: RawTable,
    rows: np.ndarray,
    found: dict[str, Column],
    measured: dict[str, np.ndarray],
    positions: list[np.ndarray],
    account: Account,
) -> tuple[np.ndarray, list[Column]]:
    """Which of the `rows` a label or a flag rules out, and the columns of flags."""
    is_marked = np.zeros(len(rows), bool)
    if source.keep_invalid or not measured:
        return is_marked, []
    places = raw.numbers[rows]
    chosen_by = choosing_columns(source, raw).values()
    of_values = [found[name] for name in measured if name in found]
    labels = [each for each in raw.columns if each not in (*of_values, *chosen_by)]
    for word, has_it in summary_rows(raw, rows, labels):
        account.leave_out(f"labelled '{word}'", places[has_it & ~is_marked])
        is_marked |= has_it
    values = np.column_stack(list(measured.values()))
    points = np.column_stack(positions or [places])
    flags = []
    for column, is_bad in validity.flagged(source, raw, rows, found, values, points, account):
        account.leave_out(f"marked by '{column.title}'", places[is_bad & ~is_marked])
        is_marked |= is_bad
        flags.append(column)
    return is_marked, flags


def _invalid(
    source: DataFile,
    places: np.ndarray,
    measured: dict[str, np.ndarray],
    is_marked: np.ndarray,
    account: Account,
) -> dict[str, np.ndarray]:
    """For each quantity, booleans (rows,): the marked rows, and those where it has a fill value."""
    if source.keep_invalid or not measured:
        return dict.fromkeys(measured, is_marked)
    filled = {name: validity.fillers(each, source.fill_values) for name, each in measured.items()}
    has_filler = np.any(list(filled.values()), axis=0)
    account.leave_out("with a fill value", places[has_filler & ~is_marked])
    return {name: is_marked | filled[name] for name in measured}


def _check_rows(
    source: DataFile,
    raw: RawTable,
    rows: np.ndarray,
    zones: np.ndarray,
    numbers: dict[str, np.ndarray],
    spare: list[Column],
    account: Account,
) -> None:
    """See that the valid `rows` (n,), with these `zones` and `numbers`, are probes in one flow."""
    if numbers.keys() & set(VELOCITY):  # a direction was then measured with it
        spare = [each for each in spare if not compass.is_bearing(each)]
    positions = [numbers[name] for name in COORDINATES if name in numbers]
    check_one_condition(source, raw, rows, zones, spare, positions, account)
    record_groups(source, raw, rows, zones, spare, positions, account)
    if raw.rows and len(rows) and ends_with_its_mean(np.column_stack(list(numbers.values()))):
        account.warnings.append(
            f"Row {raw.numbers[rows[-1]]} is the mean of the rows above it, and is fitted. If it "
            "is no probe, delete it."
        )


def _too_large(title: str, values: np.ndarray, is_invalid: np.ndarray) -> list[Complaint]:
    return [
        (index, f", column '{title}': {values[index]:g} is too large. Correct it.")
        for index in np.flatnonzero((np.abs(values) > LARGEST) & ~is_invalid).tolist()
    ]


def _numbers(
    source: DataFile, raw: RawTable, rows: np.ndarray, columns: dict[str, Column]
) -> tuple[dict[str, np.ndarray], list[Complaint]]:
    """Read the columns' cells."""
    if raw.arrays:
        return {name: raw.arrays[column.index][rows] for name, column in columns.items()}, []
    cells = {name: raw.column(column.index, rows) for name, column in columns.items()}
    places = raw.numbers[rows].tolist()
    pairs = (pair for each in cells.values() for pair in zip(places, each, strict=True))
    decimal = source.decimal or raw.decimal or decimal_mark(source.path, pairs)
    complaints = _misshapen(raw, rows, columns)
    numbers = {}
    for name, column in columns.items():
        numbers[name] = values = np.full(len(rows), np.nan)
        for index, cell in enumerate(cells[name]):
            try:
                values[index] = number_in(cell, decimal)
            except ValueError as error:
                complaints.append((index, f", column '{column.title}': {error}"))
    return numbers, complaints


def _misshapen(raw: RawTable, rows: np.ndarray, columns: dict[str, Column]) -> list[Complaint]:
    """Find the rows with cells beyond the header, or with too few to tell which is which."""
    width = len(raw.titles)
    complaints = []
    needed = 1 + max((column.index for column in columns.values()), default=0)
    for index, row in enumerate(rows.tolist()):
        cells = raw.rows[row][1]
        beyond = "".join(cells[width:])
        if beyond and not beyond.startswith("#"):
            cure = ". With decimal commas, separate the cells by semicolons."
        elif len(cells) < needed and any(map(is_number, cells)):
            cure = ", so it is unclear which is missing. Write nan where nothing was measured."
        else:
            continue
        complaints.append((index, f": {len(cells)} cells under {width} headings{cure}"))
    return complaints

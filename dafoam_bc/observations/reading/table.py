"""The named columns of a table, as numbers in the case's units."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dafoam_bc.errors import Faults, InputError, nearest
from dafoam_bc.observations.reading import validity
from dafoam_bc.observations.reading.columns import Column, find_columns
from dafoam_bc.observations.reading.factors import factors_of
from dafoam_bc.observations.reading.formats.recognising import raw_table
from dafoam_bc.observations.reading.numbers import LARGEST, decimal_mark, is_number, number_in
from dafoam_bc.observations.reading.source import Account, DataFile, RawTable
from dafoam_bc.observations.reading.units import COORDINATES
from dafoam_bc.observations.reading.zones import chosen_zones, constant_columns


@dataclass(frozen=True, kw_only=True)
class DataTable:
    """`numbers[name]` has an entry for each of `rows`: NaN where the cell was empty or faulty.

    Attributes:
        zones: each row's, by name; "" in a file that has none.
        headings: all of the file's.
        sigma_factors: what takes the common `sigma` column to the units of each quantity.
        shares: the sigmas that are shares of their values, as they were given in percent.
        invalid: for each quantity, the rows where it is not to be fitted.
        faulty: rows with a cell that is no number, which need no second complaint.
    """

    path: Path
    rows: np.ndarray
    zones: np.ndarray
    numbers: dict[str, np.ndarray]
    titles: dict[str, str]
    headings: list[str]
    sigma_factors: dict[str, float]
    shares: set[str]
    invalid: dict[str, np.ndarray]
    faulty: np.ndarray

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
    for setting, names in (("columns", {*wanted, *validity.MARKS}), ("scale", wanted)):
        for key in getattr(source, setting).keys() - names:
            raise InputError(
                f"{source.path}: `{setting}` has no key '{key}'. {nearest(key, sorted(names))}"
            )
    raw = raw_table(source)
    rows, zones = chosen_zones(source, raw)
    constants = constant_columns(source, zones, wanted)
    found = find_columns(source, raw, wanted, constants, account)
    columns = {name: column for name, column in found.items() if name not in validity.MARKS}
    constants |= constant_columns(
        source, zones, wanted, {*needed} - {*columns, *constants}, account
    )
    titles = {name: title for name, (title, _) in constants.items()}
    titles |= {name: column.title for name, column in columns.items()}
    factors, sigma_factors, shares = factors_of(source, titles, quantities, raw.comments, account)

    numbers, complaints = _numbers(source, raw, rows, columns)
    numbers = {name: values for name, (_, values) in constants.items()} | numbers
    measured, places = [name for name in numbers if name in quantities], raw.numbers[rows]
    marked, used = np.zeros(len(rows), bool), {column.index for column in found.values()}
    invalid = dict.fromkeys(measured, marked)
    if not source.keep_invalid and measured:
        blank = np.all([~(np.abs(numbers[name]) > 0) for name in measured], axis=0)
        for column, bad in validity.flagged(source, raw, rows, found, blank):
            account.leave_out(f"marked by '{column.title}'", places[bad & ~marked])
            marked, used = marked | bad, used | {column.index}
        filled = {n: validity.fillers(numbers[n], source.fill_values) & ~marked for n in measured}
        account.leave_out("with a fill value", places[np.any(list(filled.values()), axis=0)])
        invalid = {name: marked | filled[name] for name in measured}
    for name, values in numbers.items():
        for index in np.flatnonzero(
            (np.abs(values) > LARGEST) & ~invalid.get(name, marked)
        ).tolist():
            complaint = f", column '{titles[name]}': {values[index]:g} is too large. Correct it."
            complaints.append((index, complaint))
        values[np.abs(values) > LARGEST] = np.nan
    faulty = np.zeros(len(rows), bool)
    for index, complaint in complaints:
        faulty[index] = True
        if not marked[index]:
            faults.append(f"{source.path}, row {places[index]}{complaint}")

    account.format, account.titles, account.comments = raw.format, titles, raw.comments
    account.unused = [title for n, title in enumerate(raw.titles) if title and n not in used]
    account.remarks += raw.remarks
    return DataTable(
        path=source.path,
        rows=places,
        zones=zones,
        numbers={name: values * factors.get(name, 1) for name, values in numbers.items()},
        titles=titles,
        headings=raw.titles,
        sigma_factors=sigma_factors,
        shares=shares,
        invalid=invalid,
        faulty=faulty,
    )


def _numbers(
    source: DataFile, raw: RawTable, rows: np.ndarray, columns: dict[str, Column]
) -> tuple[dict[str, np.ndarray], list[tuple[int, str]]]:
    """Read the columns' cells. Each complaint has its row's index, and follows its row's name."""
    if raw.arrays:
        return {name: raw.arrays[column.index][rows] for name, column in columns.items()}, []
    cells = {name: raw.column(column.index, rows) for name, column in columns.items()}
    places = raw.numbers[rows].tolist()
    pairs = (pair for each in cells.values() for pair in zip(places, each, strict=True))
    decimal = source.decimal or raw.decimal or decimal_mark(source.path, pairs)
    complaints, numbers = _misshapen(raw, rows, columns), {}
    for name, column in columns.items():
        numbers[name] = values = np.full(len(rows), np.nan)
        for index, cell in enumerate(cells[name]):
            try:
                values[index] = number_in(cell, decimal)
            except ValueError as error:
                complaints.append((index, f", column '{column.title}': {error}"))
    return numbers, complaints


def _misshapen(
    raw: RawTable, rows: np.ndarray, columns: dict[str, Column]
) -> list[tuple[int, str]]:
    """Find the rows with cells beyond the header, or with too few to tell which is which."""
    width, complaints = len(raw.titles), []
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

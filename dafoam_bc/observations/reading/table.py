"""The named columns of a table, as numbers in the case's units."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dafoam_bc.errors import Faults, InputError, nearest
from dafoam_bc.observations.reading.headers import Column, find_columns, split_header
from dafoam_bc.observations.reading.headings import COORDINATES, unit_factor
from dafoam_bc.observations.reading.numbers import Row, decimal_mark, is_number, number_in
from dafoam_bc.observations.reading.rows import read_rows


@dataclass(frozen=True)
class DataFile:
    """A file, and how to read it. The keys of the three maps are our names for columns."""

    path: Path
    columns: Mapping[str, str | int] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    density: float | None = None


@dataclass(frozen=True)
class DataTable:
    """`numbers[name]` has an entry for each of `rows`: NaN where the cell was empty or faulty."""

    path: Path
    rows: np.ndarray
    numbers: dict[str, np.ndarray]
    titles: dict[str, str]
    sigma_factors: dict[str, float]
    """What takes the common `sigma` column to the units of each quantity."""
    ignored: list[str]
    faulty: np.ndarray
    """Rows with a cell that is no number, which need no second complaint."""

    def place(self, index: int | np.integer, name: str | None = None) -> str:
        """Name a row, or one of its cells, for a message."""
        column = f", column '{self.titles.get(name, name)}'" if name else ""
        return f"{self.path}, row {self.rows[index]}{column}"


def read_table(source: DataFile, quantities: Collection[str], faults: Faults) -> DataTable:
    """Read the columns for `quantities`, their sigmas and the coordinates.

    Faults in single cells are added to `faults`; any other is raised.
    """
    wanted = {*COORDINATES, *quantities, "sigma", *(f"sigma_{name}" for name in quantities)}
    for setting in ("columns", "constants", "scale"):
        for key in getattr(source, setting):
            if key not in wanted:
                raise InputError(
                    f"{source.path}: `{setting}` has no key '{key}'. {nearest(key, sorted(wanted))}"
                )
    path = source.path
    titles, rows = split_header(
        path, read_rows(path, source.encoding, source.sheet), source.columns
    )
    columns = find_columns(path, titles, wanted, source.columns, source.constants)
    factors, sigma_factors = _factors(source, columns, quantities)
    faulty = _misshapen(path, rows, len(titles), columns, faults)
    cells = {
        name: [(number, "".join(row[column.index : column.index + 1])) for number, row in rows]
        for name, column in columns.items()
    }
    decimal = source.decimal or decimal_mark(
        path, (cell for each in cells.values() for cell in each)
    )
    numbers = {name: np.full(len(rows), value) for name, value in source.constants.items()}
    for name, column in columns.items():
        numbers[name] = values = np.full(len(rows), np.nan)
        for index, (number, cell) in enumerate(cells[name]):
            try:
                values[index] = number_in(cell, decimal)
            except ValueError as error:
                faulty[index] = True
                faults.append(f"{path}, row {number}, column '{column.title}': {error}")
    used = {column.index for column in columns.values()}
    return DataTable(
        path,
        np.array([number for number, _ in rows]),
        {name: values * factors.get(name, 1) for name, values in numbers.items()},
        {name: column.title for name, column in columns.items()},
        sigma_factors,
        [title for index, title in enumerate(titles) if title and index not in used],
        faulty,
    )


def _misshapen(
    path: Path, rows: list[Row], width: int, columns: Mapping[str, Column], faults: Faults
) -> np.ndarray:
    """Find the rows with cells beyond the header, or with too few to tell which is which."""
    needed = 1 + max(column.index for column in columns.values())
    wrong = np.zeros(len(rows), bool)
    for index, (number, cells) in enumerate(rows):
        beyond = "".join(cells[width:])
        if beyond and not beyond.startswith("#"):
            cure = ". With decimal commas, separate the cells by semicolons."
        elif len(cells) < needed and any(map(is_number, cells)):
            cure = ", so it is unclear which is missing. Write nan where nothing was measured."
        else:
            continue
        wrong[index] = True
        faults.append(f"{path}, row {number}: {len(cells)} cells under {width} headings{cure}")
    return wrong


def _factors(
    source: DataFile, columns: Mapping[str, Column], quantities: Collection[str]
) -> tuple[dict[str, float], dict[str, float]]:
    """Find the factors to the case's units: of each column, and of the common sigma by quantity.

    A sigma with no unit or scale of its own has that of its quantity.
    """
    factors: dict[str, float] = {}
    faults = Faults()

    def factor(name: str, quantity: str) -> float:
        column = columns.get(name)
        if name in source.scale:
            return source.scale[name]
        if column is None or column.unit is None:
            return abs(factors.get(quantity, 1.0))
        try:
            return unit_factor(quantity, column.unit, source.density)
        except ValueError as error:
            faults.append(f"{source.path}, column '{column.title}': {error}.")
            return 1.0

    names = [name for name in (*source.constants, *columns) if name != "sigma"]
    for name in sorted(names, key=lambda each: each.startswith("sigma_")):
        factors[name] = factor(name, name.removeprefix("sigma_"))
    common = {
        name: factor("sigma", name)
        for name in names
        if name in quantities and f"sigma_{name}" not in names
    }
    for name in source.scale.keys() - {*columns, *source.constants}:
        faults.append(
            f"{source.path}: `scale` names {name}, which the file does not have. Remove it."
        )
    faults.raise_any()
    return factors, common

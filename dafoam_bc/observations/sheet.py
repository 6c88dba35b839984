"""The named columns of a table, as numbers in the case's units."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dafoam_bc.errors import Faults, InputError, nearest
from dafoam_bc.observations.columns import (
    COORDINATES,
    Heading,
    canonical,
    heading,
    split_unit,
    unit_factor,
)
from dafoam_bc.observations.tables import Row, read_rows

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NOT_MEASURED = {"", "nan", "na", "n/a", "#n/a", "-", "null"}


@dataclass(frozen=True)
class Source:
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
class Sheet:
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
        column = f", column '{self.titles.get(name, name)}'" if name else ""
        return f"{self.path}, row {self.rows[index]}{column}"


def read_sheet(source: Source, quantities: Collection[str], faults: Faults) -> Sheet:
    """Faults in single cells are added to `faults`; any other is raised."""
    wanted = {*COORDINATES, *quantities, "sigma", *(f"sigma_{name}" for name in quantities)}
    for table in ("columns", "constants", "scale"):
        for key in getattr(source, table):
            if key not in wanted:
                raise InputError(
                    f"{source.path}: `{table}` has no key '{key}'. {nearest(key, sorted(wanted))}"
                )
    titles, rows = _header_and_rows(source, read_rows(source.path, source.encoding, source.sheet))
    found = _named_columns(source, titles, wanted)
    decimal = source.decimal or _decimal_mark(source.path, rows, [i for i, _ in found.values()])

    faulty = np.zeros(len(rows), bool)
    for index, (number, cells) in enumerate(rows):
        if any(cell and not cell.startswith("#") for cell in cells[len(titles) : len(titles) + 1]):
            faulty[index] = True
            faults.append(
                f"{source.path}, row {number}: {len(cells)} cells under {len(titles)} headings. "
                "With decimal commas, separate the cells by semicolons."
            )
        elif len(cells) <= max(column for column, _ in found.values()) and _is_ragged_text(
            source, cells
        ):
            faulty[index] = True
            faults.append(
                f"{source.path}, row {number}: {len(cells)} cells under {len(titles)} headings, so "
                "it is unclear which is missing. Write nan where nothing was measured."
            )
    factors = _factors(source, {name: unit for name, (_, unit) in found.items()}, titles, found)
    numbers = {name: np.full(len(rows), value) for name, value in source.constants.items()}
    for name, (column, _) in found.items():
        numbers[name] = values = np.full(len(rows), np.nan)
        for index, (number, cells) in enumerate(rows):
            try:
                values[index] = _number(cells[column] if column < len(cells) else "", decimal)
            except ValueError as error:
                faulty[index] = True
                faults.append(f"{source.path}, row {number}, column '{titles[column]}': {error}")
    sigma_unit = found["sigma"][1] if "sigma" in found else None
    return Sheet(
        source.path,
        np.array([number for number, _ in rows]),
        {
            name: values * (1 if name == "sigma" else factors[name])
            for name, values in numbers.items()
        },
        {name: titles[column] for name, (column, _) in found.items()},
        {
            name: _factor(source, "sigma", name, sigma_unit, "sigma", factors[name])
            for name in numbers
            if name in quantities and f"sigma_{name}" not in numbers
        },
        [
            t
            for i, t in enumerate(titles)
            if t and i not in {column for column, _ in found.values()}
        ],
        faulty,
    )


def _is_ragged_text(source: Source, cells: list[str]) -> bool:
    """A workbook leaves out empty cells at the end of a row; in text they may be anywhere."""
    return source.path.suffix.lower() not in (".xlsx", ".xlsm") and any(map(_is_number, cells))


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace("\u2212", "-")))


def _header_and_rows(source: Source, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The header is the row, above the first numbers, that names the most columns."""
    mapped = {title.lower() for title in source.columns.values() if isinstance(title, str)}

    def score(cells: list[str]) -> int:
        return sum(
            bool(heading(c)) or bool({c.lower(), split_unit(c)[0].lower()} & mapped) for c in cells
        )

    scores = [score(cells) for _, cells in rows[:200]]
    best = max(scores, default=0)
    if best:
        candidates = [index for index, each in enumerate(scores) if each == best]
        at = next((i for i in candidates if not rows[i][1][0].startswith("#")), candidates[0])
        titles, rows = [cell.lstrip("#").strip() for cell in rows[at][1]], rows[at + 1 :]
    elif source.columns and not mapped:  # columns by number need no header
        rows = rows[
            next((i for i, (_, cells) in enumerate(rows) if _is_number(cells[0])), len(rows)) :
        ]
        titles = [str(number + 1) for number in range(len(rows[0][1]))] if rows else []
    else:
        raise InputError(
            f"{source.path}: no row names the columns. Add a header such as x,y,Ux,Uy,sigma, or "
            "say "
            'which is which, as in columns = { y = "height", Ux = 2 }.'
        )
    header = [title.lower() for title in titles]
    if best and rows and not any(map(_is_number, rows[0][1])) and _is_units_row(rows[0][1], titles):
        units = [cell.strip("#[]() ") for cell in rows.pop(0)[1]] + [""] * len(titles)
        titles = [
            f"{title} [{unit}]" if unit else title
            for title, unit in zip(titles, units, strict=False)
        ]
    rows = [
        (number, cells)
        for number, cells in rows
        if not re.match(r"#(?!N/A|DIV|VALUE|REF|NUM|NAME)", cells[0])
        and [c.lower() for c in cells] != header
    ]
    if not rows:
        raise InputError(f"{source.path} has no rows of numbers under its header. Add some.")
    return titles, rows


def _is_units_row(cells: list[str], titles: list[str]) -> bool:
    """Any row of words under the header, unless it is a comment that holds no unit."""
    if not cells[0].startswith("#"):
        return sum(map(bool, cells)) > 1 or len(cells) == len(titles)
    return any(split_unit("x " + cell.strip("#[]() "))[1] for cell in cells) and len(cells) == len(
        titles
    )


def _named_columns(
    source: Source, titles: list[str], wanted: set[str]
) -> dict[str, tuple[int, str | None]]:
    """For each of our names, the index of its column and its unit."""
    found: dict[str, tuple[int, str | None]] = {}
    for name, title in source.columns.items():
        matches = [
            index
            for index, text in enumerate(titles)
            if title == index + 1
            or str(title).lower() in (text.lower(), split_unit(text)[0].lower())
        ]
        if len(matches) != 1:
            raise InputError(
                f"{source.path} has {len(matches)} columns '{title}'. {nearest(str(title), titles)}"
            )
        found[name] = matches[0], split_unit(titles[matches[0]])[1]
    taken = {index for index, _ in found.values()}
    headings: list[Heading | None] = [heading(title) for title in titles]
    stems = {re.sub(r"[\s_:]", "", split_unit(title)[0].lower()) for title in titles}
    for index, each in enumerate(headings):
        if not each or index in taken or each.name not in wanted or each.name in source.columns:
            continue
        if re.fullmatch(
            r"(u|velocity)[\s_]?[12]", split_unit(titles[index])[0].lower()
        ) and not stems & {"u0", "velocity0"}:
            raise InputError(
                f"{source.path}, column '{titles[index]}': are components counted from 0 or from "
                "1? "
                f'Say which it is, as in columns = {{ Ux = "{titles[index]}" }}.'
            )
        if each.name in found or each.name in source.constants:
            raise InputError(
                f"{source.path}: {each.name} is given twice, once by the column '{titles[index]}'. "
                "Remove one, or choose with `columns`."
            )
        found[each.name] = index, each.unit
    for index, title in enumerate(titles):
        stem = (
            canonical(re.split(r"[\s_]", title)[0])
            if index not in taken and not headings[index]
            else None
        )
        if stem in COORDINATES and stem not in found and stem not in source.constants:
            raise InputError(
                f"{source.path}, column '{title}': if this is {stem}, its unit is unknown. Say so "
                "with "
                f'columns = {{ {stem} = "{title}" }}, and give a `scale`.'
            )
    if not found:
        raise InputError(f"{source.path} has none of the columns {', '.join(sorted(wanted))}.")
    return found


def _factors(
    source: Source,
    units: Mapping[str, str | None],
    titles: list[str],
    found: Mapping[str, tuple[int, str | None]],
) -> dict[str, float]:
    """A sigma with no unit of its own has that of its quantity."""
    factors: dict[str, float] = {}
    faults = Faults()
    for name in sorted(
        {*units, *source.constants} - {"sigma"}, key=lambda n: n.startswith("sigma_")
    ):
        quantity, title = (
            name.removeprefix("sigma_"),
            titles[found[name][0]] if name in found else name,
        )
        with faults.gather():
            factors[name] = _factor(
                source, name, quantity, units.get(name), title, factors.get(quantity, 1.0)
            )
    faults.raise_any()
    return factors


def _factor(
    source: Source, name: str, quantity: str, unit: str | None, title: str, otherwise: float
) -> float:
    if name in source.scale:
        return source.scale[name]
    try:
        return unit_factor(quantity, unit, source.density) if unit else abs(otherwise)
    except ValueError as error:
        raise InputError(f"{source.path}, column '{title}': {error}.") from None


def _decimal_mark(path: Path, rows: list[Row], columns: list[int]) -> str:
    cells = [(n, row[i]) for n, row in rows for i in columns if i < len(row) and _is_number(row[i])]
    commas = [(number, cell) for number, cell in cells if "," in cell]
    if not commas:
        return "."
    points = [cell for _, cell in cells if "." in cell and not re.search(r"\.\d{17}e", cell)]
    if all(_GROUPED.fullmatch(cell) for _, cell in commas) and not points:
        raise InputError(
            f"{path}, row {commas[0][0]}: is the comma in '{commas[0][1]}' a decimal mark or a "
            'thousands mark? Set decimal = "," or remove the thousands marks.'
        )
    return "," if len(commas) > len(points) else "."


def _number(cell: str, decimal: str) -> float:
    text = cell.split(" #")[0].strip().replace("\u2212", "-")
    if text.lower() in _NOT_MEASURED:
        return np.nan
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"'{cell[:40]}' is not a number. Correct it, or leave the cell empty.")
    if ("." if decimal == "," else ",") in text and not re.search(r"\.\d{17}e", text):
        raise ValueError(
            f"'{cell}' does not use '{decimal}' as its decimal mark, as the rest do. Use one mark."
        )
    value = float(re.sub("[dD]", "e", text.replace(",", ".")))
    if abs(value) > 1e100:
        raise ValueError(f"'{cell}' is too large to be a measurement. Correct it.")
    return value

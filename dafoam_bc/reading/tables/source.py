"""A file and how to read it; the table that a format makes of it; an account of the reading."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dafoam_bc.reading.tables.headings import Heading, bare, heading
from dafoam_bc.reading.tables.numbers import Row, loose_numbers
from dafoam_bc.reading.tables.units import Reference, split_unit

PLAIN = "a table"
"""The format of delimited text, and of workbooks."""
VTK = "VTK"
ALONG_PROFILE = "position"
"""The title of a column that has the one coordinate which its zones' names leave open."""
NAME, UNIT = "name", "unit"
"""What may have been assumed of a column."""
_ROWS_SAMPLED = 2000
log = logging.getLogger(__name__)


class Declared(NamedTuple):
    """A column by its heading or its number from 1, its unit, and which of the two is `assumed`."""

    column: str | int
    unit: str | None = None
    assumed: Sequence[str] = ()

    def line(self, name: str) -> str:
        """As a study has it, for the quantity `name`."""
        keys = [f"{key} = {quoted(value)}" for key, value in self._asdict().items() if value]
        return f"read.{name} = {{ {', '.join(keys)} }}"


@dataclass(frozen=True)
class DataFile:
    """The keys that docs/measurements.md explains. `is_proposed` while `init` reads it."""

    path: Path
    read: Mapping[str, Declared] = field(default_factory=dict)
    columns: Mapping[str, str | int] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    ignore: Sequence[str | int] = ()
    zones: Mapping[str, Mapping[str, float | str | list[str]]] = field(default_factory=dict)
    where: Mapping[str, Sequence[float | str]] = field(default_factory=dict)
    north: Sequence[float] = ()
    wall: Sequence[str] = ()
    axes: Sequence[str] = ()
    normalised: bool = False
    fill_values: Sequence[float] = ()
    keep_invalid: bool = False
    snapshots: bool = False
    average_to_mesh: bool = False
    rotation: Sequence[float] = ()
    shift: Sequence[float] = ()
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    density: float | None = None
    reference: Reference = Reference()
    is_proposed: bool = False


@dataclass(frozen=True)
class Column:
    """A column's place in its table, from 0, and its heading as the file has it."""

    index: int
    title: str

    @property
    def heading(self) -> Heading:
        return heading(self.title)

    @property
    def stem(self) -> str:
        """Its heading without the unit, gaps and capitals."""
        return bare(split_unit(self.title)[0])

    def is_called(self, key: str | int) -> bool:
        """Whether a study's `key` names it: by number, or by heading with or without its unit."""
        spellings = {self.title.lower(), split_unit(self.title)[0].lower()}
        return key == self.index + 1 or str(key).lower() in spellings


@dataclass(frozen=True, kw_only=True)
class RawTable:
    """Columns under their `titles`: either text `rows`, or `arrays` of numbers.

    Attributes:
        zones: (rows,), each row's place in `zone_names`. None if the file has no zones.
        comments: the file's own words about its data.
        legend: those of them that may give the columns' units, so without the header.
        notes: each line that is no row of numbers, with its number in the file.
        hidden: the columns, from 0, that are not what their titles suggest.
        decimal: the mark, if the format settles it.
        remarks: what a user should know of how the file was taken.
    """

    format: str
    titles: list[str]
    rows: list[Row] = field(default_factory=list)
    arrays: list[np.ndarray] = field(default_factory=list)
    zones: np.ndarray | None = None
    zone_names: Sequence[str] = ()
    comments: str = ""
    legend: str = ""
    notes: Sequence[tuple[int, str]] = ()
    hidden: Sequence[int] = ()
    decimal: str | None = None
    remarks: Sequence[str] = ()

    @property
    def columns(self) -> list[Column]:
        return [Column(index, title) for index, title in enumerate(self.titles)]

    @cached_property
    def numbers(self) -> np.ndarray:
        """Each row's number in its file, from 1."""
        if self.arrays:
            return 1 + np.arange(len(self.arrays[0]))
        return np.array([number for number, _ in self.rows], int)

    def key_of(self, column: Column) -> str | int:
        """What a study calls it: its heading, or its number if it has none of its own."""
        is_own = column.title[:1] not in ("", "#") and self.titles.count(column.title) == 1
        return column.title if is_own else column.index + 1

    def column(self, index: int, rows: np.ndarray) -> np.ndarray | list[str]:
        """Some rows of one column."""
        if self.arrays:
            return self.arrays[index][rows]
        return ["".join(self.rows[row][1][index : index + 1]) for row in rows.tolist()]

    def sample(self, index: int) -> np.ndarray:
        """The numbers in rows from all over one column, in order. NaN for other cells."""
        count = len(self.numbers)
        return loose_numbers(self.column(index, np.arange(0, count, 1 + count // _ROWS_SAMPLED)))


class Grouping(NamedTuple):
    """Rows in groups.

    Attributes:
        title: the column or the condition that tells them apart; "" for zones and blocks.
        labels: a name for each group.
        of_rows: (rows,), each row's place in `labels`, or -1.
    """

    title: str
    labels: list[str]
    of_rows: np.ndarray


class Setting(NamedTuple):
    """An operating condition that all of a file's rows share, such as alpha = 4."""

    title: str
    value: str
    is_column: bool


@dataclass
class Account:
    """What was made of one file, for the user to check.

    Attributes:
        titles: the heading that each of our names was read from.
        read: the same for its columns, as a study would declare them.
        left_out: the numbers of rows, by the reason.
        symbols: those that `Reference.of` has stood in for.
        is_relative: whether its pressures are coefficients, whose level the file does not give.
        uses_north: whether it has directions by the compass.
        settings: its operating conditions, by a plain form of their names.
        groupings: the ways in which its rows, whose numbers are `grouped_rows`, fall into groups.
    """

    path: Path
    format: str = PLAIN
    titles: dict[str, str] = field(default_factory=dict)
    read: dict[str, Declared] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    left_out: dict[str, list[int]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    symbols: dict[str, set[str]] = field(default_factory=dict)
    comments: str = ""
    is_relative: bool = False
    uses_north: bool = False
    settings: dict[str, Setting] = field(default_factory=dict)
    groupings: list[Grouping] = field(default_factory=list)
    grouped_rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    def leave_out(self, why: str, rows: np.ndarray) -> None:
        if len(rows):
            self.left_out.setdefault(why, []).extend(np.unique(rows).tolist())

    def tell(self) -> None:
        """Log all that was not simply read and used."""
        notes = []
        if self.unused:
            notes.append(f"Columns not used: {some(self.unused, 20)}.")
        if self.left_out:
            notes.append(f"Left out {'; '.join(self.omissions)}.")
        for note in dict.fromkeys([*notes, *self.remarks]):
            log.info(f"{self.path}: {note}")
        for warning in dict.fromkeys(self.warnings):
            log.warning(f"{self.path}: {warning}")

    @property
    def omissions(self) -> list[str]:
        """A phrase for each reason."""
        return [
            f"{len(rows):,} {'row' if len(rows) == 1 else 'rows'} {why} ({some(rows)})"
            for why, rows in self.left_out.items()
        ]


def quoted(text: object) -> str:
    """Write text, a number or a list as TOML, on one line that is safe for a terminal."""
    written = json.dumps(text, ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in written)


def some(items: Sequence[object], most: int = 6) -> str:
    """List the first few."""
    shown = ", ".join(map(str, items[:most]))
    return f"{shown}, ..." if len(items) > most else shown

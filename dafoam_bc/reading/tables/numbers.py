"""The cells of a table, and the number in one."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from dafoam_bc.errors import InputError

Row = tuple[int, list[str]]
"""A row's number in its file, and its cells."""
LARGEST = 1e100
"""Squares and products of such numbers, or of their inverses, are still finite."""
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_NOT_MEASURED = {"", "nan", "-nan", "na", "n/a", "#n/a", "-", "null"}
_FROM_WORKBOOK = re.compile(r"\.\d{17}e")


def tidied(rows: Iterable[Row]) -> list[Row]:
    """Trim the cells, and drop the rows that are blank."""
    trimmed = (
        (number, [cell.strip().strip("\ufeff\u200b") for cell in row]) for number, row in rows
    )
    return [(number, row) for number, row in trimmed if any(row)]


def as_text(cell: object) -> str:
    """Write a workbook's cell as text, a number in a form that suits either decimal mark."""
    return "" if cell is None else f"{cell:.17e}" if isinstance(cell, float) else str(cell)


def from_workbook(cell: str) -> str:
    """The other way round: a workbook's number as it is shown there. Other cells stay."""
    return f"{_as_float(cell):.15g}" if _FROM_WORKBOOK.search(cell) and is_number(cell) else cell


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or stands for one that is missing."""
    return is_number(cell) or cell.lower() in _NOT_MEASURED


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace("\u2212", "-")))


def loose_numbers(cells: np.ndarray | list[str]) -> np.ndarray:
    """The cells' numbers, with either decimal mark, and NaN for any other cell."""
    if isinstance(cells, np.ndarray):
        return cells
    numbers = {cell: _as_float(cell) if is_number(cell) else math.nan for cell in set(cells)}
    return np.array([numbers[cell] for cell in cells], float)


def _as_float(number: str) -> float:
    return float(number.replace("\u2212", "-").replace(",", ".").lower().replace("d", "e"))


def decimal_mark(path: Path, cells: Iterable[tuple[int, str]]) -> str:
    """Tell whether a file's cells, each given with its row, use "." or ",". Refuse if unclear."""
    numbers = [(row, cell) for row, cell in cells if is_number(cell)]
    commas = [(row, cell) for row, cell in numbers if "," in cell]
    if not commas:
        return "."
    points = sum("." in cell and not _FROM_WORKBOOK.search(cell) for _, cell in numbers)
    if not points and all(_GROUPED.fullmatch(cell) for _, cell in commas):
        raise InputError(
            f"{path}, row {commas[0][0]}: is the comma in '{commas[0][1]}' a decimal mark or a "
            'thousands mark? Set decimal = "," or remove the thousands marks.'
        )
    return "," if len(commas) > points else "."


def number_in(cell: str, decimal: str) -> float:
    """Read a cell: NaN if nothing was measured. A ValueError is worded for the user."""
    text = cell.split(" #")[0].strip().replace("\u2212", "-")
    if text.lower() in _NOT_MEASURED:
        return math.nan
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"'{cell[:40]}' is not a number. Correct it, or leave the cell empty.")
    if ("." if decimal == "," else ",") in text and not _FROM_WORKBOOK.search(text):
        raise ValueError(
            f"'{cell}' does not use '{decimal}' as its decimal mark, as the rest do. Use one mark."
        )
    return _as_float(text)

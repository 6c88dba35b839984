"""The number in a cell of a table."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

from dafoam_bc.errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_NOT_MEASURED = {"", "nan", "na", "n/a", "#n/a", "-", "null"}
_FROM_WORKBOOK = re.compile(r"\.\d{17}e")


def as_text(cell: object) -> str:
    """A workbook's cell. Its numbers get a form that is read whatever the decimal mark is."""
    return "" if cell is None else f"{cell:.17e}" if isinstance(cell, float) else str(cell)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace("\u2212", "-")))


def decimal_mark(path: Path, cells: Iterable[tuple[int, str]]) -> str:
    """From a file's cells, each with its row."""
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
    """NaN if nothing was measured; a ValueError, worded for the user, if it is no number."""
    text = cell.split(" #")[0].strip().replace("\u2212", "-")
    if text.lower() in _NOT_MEASURED:
        return math.nan
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"'{cell[:40]}' is not a number. Correct it, or leave the cell empty.")
    if ("." if decimal == "," else ",") in text and not _FROM_WORKBOOK.search(text):
        raise ValueError(
            f"'{cell}' does not use '{decimal}' as its decimal mark, as the rest do. Use one mark."
        )
    value = float(text.replace(",", ".").lower().replace("d", "e"))
    if abs(value) > 1e100:
        raise ValueError(f"'{cell}' is too large to be a measurement. Correct it.")
    return value

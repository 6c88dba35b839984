"""Text files: their encoding, and cells split by commas, semicolons, tabs, bars or spaces."""

import codecs
import csv
import re
from pathlib import Path

from dafoam_bc.errors import InputError
from dafoam_bc.reading.tables import limits
from dafoam_bc.reading.tables.numbers import Row, is_number, is_value, tidied

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMENT = re.compile(r"\s*(#+|%+|//+|!+)")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # in text that was copied from a terminal
_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]\S*)?|\S+')
_BYTES_SNIFFED = 200
"""UTF-16 with no mark shows in the first line, where every other byte is zero."""
_OTHER_LINES = 1000
"""Allowed beside the rows of data, for titles, comments and blank lines."""
_LINES_SEARCHED = 2000
_LINES_SAMPLED = 200
"""The delimiter is judged on the last of the first lines, which are past any preamble."""
_BROKEN_COST = 3
"""A cell with several numbers in it must outweigh the numbers that the wrong split made of it."""


def decoded(path: Path, data: bytes, encoding: str | None) -> str:
    """Decode by `encoding`, else by a byte-order mark, else as UTF-8 or a Western code page."""
    unpadded = data.rstrip(b"\0")  # as a recorder leaves the rest of its buffer
    start = unpadded[:_BYTES_SNIFFED].rstrip(b"\0\r\n\x1a")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if not marked and start.count(0) > 1:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    # Code pages agree on digits and on the names we look for. A unit that they disagree on is
    # not recognised, and so is refused.
    given = encoding or marked
    for name in [given] if given else ["utf-8", "cp1252", "latin-1"]:
        try:
            width = len("ab".encode(name)) - len("a".encode(name))
            text = (unpadded + bytes(-len(unpadded) % width)).decode(name)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text.rstrip("\0\x1a\r\n"):
            return text.replace("\0", "").rstrip("\x1a")
    raise InputError(
        f"{path} is not text in {encoding or 'a known encoding'}. Save it as UTF-8 CSV."
    )


def lines_of(path: Path, text: str) -> list[str]:
    if max(text.count("\n"), text.count("\r")) > limits.MAX_ROWS + _OTHER_LINES:
        raise limits.too_large(path)
    return re.split(r"\r\n|\r|\n", _COLOUR.sub("", text).lstrip("\ufeff"))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def uncommented(line: str) -> str:
    return line[mark.end() :].strip() if (mark := _COMMENT.match(line)) else line.strip()


def words(line: str) -> list[str]:
    """Split at spaces, but not inside quotes, nor before a unit in brackets."""
    return [word.strip('"') for word in _WORD.findall(line)]


def text_rows(path: Path, lines: list[str]) -> tuple[list[Row], str | None]:
    """Split lines into rows of cells. Every style of comment comes out as starting with `#`.

    Also returns the delimiter, or None for runs of spaces.
    """
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip("\ufeff "), re.I)
    delimiter = declared[1] if declared else _delimiter(lines)
    marked = [
        "#" + line[m.end() :].lstrip() if (m := _COMMENT.match(line)) else line for line in lines
    ]
    if delimiter is None:
        plain = (line if line.startswith("#") else line.split("#")[0] for line in marked)
        return tidied(enumerate(map(words, plain), 1)), None
    # An odd quote in a comment would swallow the rows after it.
    marked = [line.replace('"', "") if line.startswith("#") else line for line in marked]
    reader = csv.reader(
        (f"{line}\n" for line in marked), delimiter=delimiter, skipinitialspace=True
    )
    try:
        rows = [(reader.line_num, row) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}. Is a quote left open?") from None
    for number, row in rows:
        for cell in row:
            if "\n" in cell.strip() and cell.count(delimiter) > 1 and cell.endswith("\n"):
                raise InputError(f"{path}: a quote before row {number} is never closed. Close it.")
    return tidied(rows), delimiter


def _delimiter(lines: list[str]) -> str | None:
    """Find the one that leaves the most cells that are numbers; None for runs of spaces."""
    sample = [line for line in lines[:_LINES_SEARCHED] if line.strip()]
    sample = [line for line in sample if not _COMMENT.match(line)]
    sample = _without_numbers_in_labels(sample)[-_LINES_SAMPLED:]
    scores: dict[str | None, float] = {}
    for delimiter in ("\t", ";", ",", "|", None):
        rows = [line.split(delimiter) for line in sample]
        cells = [cell.strip(' "') for row in rows if len(row) > 1 for cell in row]
        numbers = sum(is_number(cell) for cell in cells)
        # Splitting at decimal commas makes many numbers too, but leaves pieces that are not.
        broken = sum(bool(re.search(r"\d\s*[;\t| ]\s*-?\d", cell)) for cell in cells)
        scores[delimiter] = numbers - _BROKEN_COST * broken if numbers else -1 / (1 + len(cells))
    return max(scores, key=scores.__getitem__)


def _without_numbers_in_labels(lines: list[str]) -> list[str]:
    """Under headings that tabs part, the 3 of `Gate 3` is no reason to split at spaces."""
    headings = [line for line in lines if "\t" in line and not any(map(is_number, line.split()))]
    if not headings or headings[0].count("\t") != lines[-1].count("\t"):
        return lines
    return ["\t".join(map(_without_whole_numbers, line.split("\t"))) for line in lines]


def _without_whole_numbers(cell: str) -> str:
    parts = cell.split()
    return cell if all(map(is_value, parts)) else " ".join(p for p in parts if not p.isdecimal())

"""A table of text cells, from a file as people save them."""

import codecs
import csv
import io
import re
import zipfile
from pathlib import Path

from dafoam_bc.errors import InputError
from dafoam_bc.observations.reading.numbers import as_text, is_number

MAX_BYTES = 200 * 2**20
MAX_ROWS = 1_000_000
Row = tuple[int, list[str]]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMENT = re.compile(r"\s*(#+|%+|//+|!+)")
_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]\S*)?|\S+')


def read_rows(path: Path, encoding: str | None = None, sheet: str | None = None) -> list[Row]:
    """Each row that is not blank, with its number. A comment's first cell starts with `#`."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise _too_large(path)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Correct the path.") from None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old Excel workbook. Save it as .xlsx or .csv.")
    if data.startswith(b"PK\x03\x04"):
        rows = _workbook_rows(path, data, sheet)
    elif sheet is not None:
        raise InputError(f"{path} is no workbook, so it has no sheet. Remove `sheet`.")
    else:
        rows = _text_rows(path, decoded(path, data, encoding))
    cleaned = (
        (number, [cell.strip().strip("\ufeff\u200b") for cell in row]) for number, row in rows
    )
    return [(number, row) for number, row in cleaned if any(row)]


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} is past the limit of {MAX_BYTES >> 20} MB and {MAX_ROWS:,} rows. Thin it out: "
        "neighbouring vectors add little."
    )


def decoded(path: Path, data: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if not marked and b"\0" in data[:200]:
        marked = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    # Code pages agree on digits and on the names we look for. A unit that they disagree on is
    # not recognised, and so is refused.
    given = encoding or marked
    for name in [given] if given else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(name)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            return text.rstrip("\x1a")
    raise InputError(
        f"{path} is not text in {encoding or 'a known encoding'}. Save it as UTF-8 CSV."
    )


def _text_rows(path: Path, text: str) -> list[Row]:
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS + 1000:
        raise _too_large(path)
    lines = re.split(r"\r\n|\r|\n", text)
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip("\ufeff "), re.I)
    delimiter = declared[1] if declared else _delimiter(lines)
    marked = [
        "#" + line[m.end() :].lstrip() if (m := _COMMENT.match(line)) else line for line in lines
    ]
    if delimiter is None:
        plain = (line if line.startswith("#") else line.split("#")[0] for line in marked)
        return [(n, [w.strip('"') for w in _WORD.findall(line)]) for n, line in enumerate(plain, 1)]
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
    return rows


def _delimiter(lines: list[str]) -> str | None:
    """The one that leaves the most cells that are numbers; None for runs of spaces."""
    sample = [line for line in lines[:2000] if line.strip() and not _COMMENT.match(line)][-200:]
    scores: dict[str | None, float] = {}
    for delimiter in ("\t", ";", ",", "|", None):
        rows = [line.split(delimiter) for line in sample]
        cells = [cell.strip(' "') for row in rows if len(row) > 1 for cell in row]
        numbers = sum(is_number(cell) for cell in cells)
        # Splitting at decimal commas makes many numbers too, but leaves pieces that are not.
        broken = sum(bool(re.search(r"\d\s*[;\t| ]\s*-?\d", cell)) for cell in cells)
        scores[delimiter] = numbers - 3 * broken if numbers else -1 / (1 + len(cells))
    return max(scores, key=scores.__getitem__)


def _workbook_rows(path: Path, data: bytes, sheet: str | None) -> list[Row]:
    import openpyxl  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(item.file_size for item in archive.infolist()) > 5 * MAX_BYTES:
                raise _too_large(path)
        books = [
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
            for values in (True, False)
        ]
        filled = [page.title for page in books[0].worksheets if any(map(any, page.values))]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise InputError(f"{path} is no sound .xlsx workbook ({error}). Save it again.") from None
    if (sheet is None and len(filled) != 1) or (sheet is not None and sheet not in filled):
        raise InputError(f"{path} has data in the sheets {filled}. Name one with `sheet`.")
    rows = []
    pages = [book[sheet or filled[0]] for book in books]
    for page in pages:
        page.reset_dimensions()  # some programs write a wrong size
    for number, (values, typed) in enumerate(zip(*(p.values for p in pages), strict=True), 1):
        if number > MAX_ROWS:
            raise _too_large(path)
        # A formula that was never calculated must not pass for an empty cell.
        cells = [
            formula if value is None else value
            for value, formula in zip(values, typed, strict=True)
        ]
        rows.append((number, [as_text(cell) for cell in cells]))
    width = max(len(cells) for _, cells in rows)  # a workbook leaves out a row's last empty cells
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]

"""The long lists of numbers in OpenFOAM's files, ASCII or binary, as arrays.

foamlib parses the dictionaries around them. The lists are read here because it guesses the width
of binary numbers instead of reading the header, and takes polyhedral faces one at a time.
"""

import gzip
import re
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dafoam_bc.errors import InputError

MAX_FILE_BYTES = 8 * 2**30
"""Files are read whole. This holds the faces of some fifty million cells."""
COMMENT = rb"//[^\n]*|/\*.*?\*/"
_GAP = rb"(?:\s|" + COMMENT + rb")*+"
_HEADER = re.compile(rb"(?:\xef\xbb\xbf)?" + _GAP + rb"FoamFile" + _GAP + rb"\{(.*?)\}", re.S)
_OPENING = re.compile(_GAP + rb"(\d*)" + _GAP + rb"([({])", re.S)
_NESTED_END = re.compile(rb"\)" + _GAP + rb"\)", re.S)
_BRACKETS_TO_SPACES = bytes.maketrans(b"()", b"  ")


def existing(path: Path) -> Path | None:
    """The file, or its gzipped twin."""
    return next((p for p in (path, path.with_name(path.name + ".gz")) if p.is_file()), None)


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """Read a file or its gzipped twin, refusing more than `limit` bytes of contents."""
    found = existing(path)
    if found is None:
        raise InputError(f"{path}: no such file. The case needs it; restore it and try again.")
    too_big = InputError(f"{found} holds more than the limit of {limit >> 20} MB for such a file.")
    if found.stat().st_size > limit:
        raise too_big
    try:
        if found.suffix != ".gz":
            return found.read_bytes()
        data = bytearray()
        with gzip.open(found) as stream:
            while piece := stream.read(2**24):
                data += piece
                if len(data) > limit:
                    raise too_big
        return bytes(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{found} cannot be read ({error}). Restore the file.") from None


def without_header(data: bytes) -> bytes:
    match = _HEADER.match(data)
    return data[match.end() :] if match else data.removeprefix(b"\xef\xbb\xbf")


@dataclass
class ListReader:
    """Reads lists one after another, from `position` on."""

    path: Path
    data: bytes
    header: dict[str, str]
    position: int

    @classmethod
    def open(cls, path: Path, data: bytes | None = None) -> "ListReader":
        """Start after the header of the file `path`, or of `data` if that is given."""
        data = read_bytes(path) if data is None else data
        match = _HEADER.match(data)
        text = re.sub(COMMENT, b"", match[1], flags=re.S).decode("latin-1") if match else ""
        pairs = re.findall(r'(\w+)\s+("[^"]*"|[^;]*);', text)
        header = {key: value.strip().strip('"') for key, value in pairs}
        return cls(path, data, header, match.end() if match else 0)

    def numbers(self, kind: str, width: int = 1) -> np.ndarray:
        """The next list of `kind` "label" or "scalar": shape (n,), or (n, width)."""
        count, bracket = self._opening()
        wanted = np.int64 if kind == "label" else np.float64
        if self.header.get("format") == "binary" and bracket == b"(" and count is not None:
            values = self._binary(kind, count * width).astype(wanted)
        else:
            values = self._parse(self._text(bracket, nested=width > 1), wanted)
            values = np.tile(values, count or 0) if bracket == b"{" else values
        if values.size % width or (count is not None and values.size != count * width):
            raise self._damaged(f"a list promises {count} entries and holds {values.size // width}")
        return values.reshape(-1, width) if width > 1 else values

    def ragged(self) -> tuple[np.ndarray, np.ndarray]:
        """The next list of label lists: offsets (n + 1,) into their joined labels."""
        if "Compact" in self.header.get("class", ""):
            return self.numbers("label"), self.numbers("label")
        count, bracket = self._opening()
        # No label is negative, so -1 can stand for the bracket that follows each length.
        values = self._parse(self._text(bracket, nested=True).replace(b"(", b" -1 "), np.int64)
        marks = np.flatnonzero(values < 0)
        if count is not None and len(marks) != count:
            raise self._damaged(f"it promises {count} faces and holds {len(marks)}")
        keep = np.ones(len(values), bool)
        keep[marks] = keep[marks - 1] = False
        return np.concatenate([[0], np.cumsum(values[marks - 1])]), values[keep]

    def _opening(self) -> tuple[int | None, bytes]:
        match = _OPENING.match(self.data, self.position)
        if not match:
            raise self._damaged("a list of numbers is missing")
        self.position = match.end()
        return int(match[1]) if match[1] else None, match[2]

    def _binary(self, kind: str, size: int) -> np.ndarray:
        arch = self.header.get("arch", "")
        stated = re.search(rf"{kind}=(32|64)", arch)
        usual = (4, 8) if kind == "label" else (8, 4)
        for nbytes in (int(stated[1]) // 8,) if stated else usual:
            end = self.position + size * nbytes
            if self.data[end : end + 1] == b")":
                code = f"{'>' if 'MSB' in arch else '<'}{'i' if kind == 'label' else 'f'}{nbytes}"
                values = np.frombuffer(self.data, code, size, self.position)
                self.position = end + 1
                return values
        raise self._damaged("a binary list does not end where its length says")

    def _text(self, bracket: bytes, nested: bool) -> bytes:
        end = self.data.find(b"}" if bracket == b"{" else b")", self.position)
        if nested and bracket == b"(" and b"(" in self.data[self.position : max(end, 0)]:
            match = _NESTED_END.search(self.data, self.position)
            end = match.end() - 1 if match else -1
        if end < 0:
            raise self._damaged("it ends in the middle of a list")
        text = self.data[self.position : end]
        self.position = end + 1
        return re.sub(COMMENT, b" ", text, flags=re.S) if b"/" in text else text

    def _parse(self, text: bytes, dtype: type) -> np.ndarray:
        text = text.translate(_BRACKETS_TO_SPACES)
        if not text or text.isspace():
            return np.empty(0, dtype)
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # older NumPy only warns of text that it cannot read
            try:
                return np.fromstring(text, dtype, sep=" ")
            except (ValueError, DeprecationWarning):
                raise self._damaged("a list holds text where a number belongs") from None

    def _damaged(self, why: str) -> InputError:
        return InputError(f"{self.path} is truncated or damaged: {why}. Restore or rewrite it.")

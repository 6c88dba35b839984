"""OpenFOAM dictionaries as Python ones. This is the only module that imports foamlib."""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from foamlib import DimensionSet, FoamFile

from dafoam_bc.errors import InputError
from dafoam_bc.foam.installation import Installation
from dafoam_bc.foam.io.lists import COMMENT, existing, read_bytes, without_header
from dafoam_bc.foam.io.units import in_si

MAX_DICTIONARY_BYTES = 64 * 2**20
"""Far above any real one, and little enough for the parser, which is written in Python."""
_DIGITS = "15"
"""For `foamDictionary`, whose own six would change numbers: the most that it echoes exactly."""
_CHARACTER_CLASSES = {
    "[:alpha:]": "a-zA-Z",
    "[:digit:]": "0-9",
    "[:alnum:]": "a-zA-Z0-9",
    "[:upper:]": "A-Z",
    "[:lower:]": "a-z",
}
"""OpenFOAM's patterns have these, and Python's do not."""
_STRING_OR_COMMENT = re.compile(rb'("(?:[^"\\\n]|\\.)*"|#\{.*?#\})|' + COMMENT, re.S)


def without_comments(text: bytes) -> bytes:
    return _STRING_OR_COMMENT.sub(lambda match: match[1] or b" ", text)


def parse(text: bytes, origin: object) -> Any:
    """Parse a text that has no macros left in it. Errors name `origin`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a repeated key is legal: the last one counts
            return FoamFile.loads(in_si(without_comments(without_header(text)), origin) + b"\n")
    except ValueError as error:
        reason = " ".join(str(error).split())[:300]
        raise InputError(f"{origin} cannot be read ({reason}). Mend the file.") from None


def expand(text: bytes, foam: Installation, case: Path, origin: object) -> bytes:
    """Have OpenFOAM resolve macros and directives, and merge repeated entries, inside `case`."""
    scratch = case / "system" / "expanded"
    scratch.write_bytes(header("dictionary", "expanded") + without_header(text) + b"\n")
    try:
        command = [
            "foamDictionary",
            "-expand",
            foam.dialect.precision_flag,
            _DIGITS,
            "system/expanded",
        ]
        output = foam.run(command, case, origin)
    finally:
        scratch.unlink()
    return output[max(output.find(b"FoamFile"), 0) :]


def read_dictionary(name: str, foam: Installation, case: Path, original: Path) -> dict[str, Any]:
    """The entries of the file `name` in `case`, which is our copy of `original`."""
    text = without_comments(read_bytes(case / name, MAX_DICTIONARY_BYTES))
    if name == "system/controlDict":
        text, _ = split_functions(text)
    entries = parse(expand(text, foam, case, original / name), original / name)
    found = dict(entries) if isinstance(entries, Mapping) else {}
    found.pop("functions", None)  # in its old form, a list
    return found


def split_functions(text: bytes) -> tuple[bytes, bytes]:
    """A controlDict without its function objects, which may need what is not here; and those."""
    functions = b""
    while match := re.search(rb"(?<![\w$])functions\s*\{", text):
        depth = 1
        end = len(text)
        for brace in re.finditer(rb"[{}]", text[match.end() :]):
            depth += 1 if brace[0] == b"{" else -1
            if depth == 0:
                end = match.end() + brace.end()
                break
        functions += text[match.end() : end]
        text = text[: match.start()] + text[end:]
    return text, functions


def header(kind: str, name: str, binary: bool = False) -> bytes:
    """The `FoamFile` header for a file of class `kind`."""
    layout = 'binary; arch "LSB;label=32;scalar=64"' if binary else "ascii"
    return f"FoamFile {{ version 2.0; format {layout}; class {kind}; object {name}; }}\n\n".encode()


def render(entries: Mapping[str, Any], indent: str = "") -> str:
    """Write entries as dictionary text, one to a line.

    Strings go in as they are. None removes an entry of that key that came before.
    """
    lines = []
    for key, value in entries.items():
        if isinstance(value, Mapping):
            lines.append(f"{indent}{key}\n{indent}{{\n{render(value, indent + '    ')}{indent}}}\n")
        elif value is None:
            lines.append(f"{indent}#remove {key}\n")
        elif isinstance(value, str):
            lines.append(f"{indent}{key} {value};\n")
        else:
            lines.append(f"{indent}{FoamFile.dumps({key: value}, ensure_header=False).decode()}\n")
    return "".join(lines)


def write_dictionary(path: Path, entries: Mapping[str, Any]) -> None:
    path.write_bytes(header("dictionary", path.name) + render(entries).encode())


def amend(path: Path, *changes: Mapping[str, Any]) -> None:
    """Lay entries over those of a dictionary file, which may be new. Never writes through a link.

    OpenFOAM merges a repeated sub-dictionary, so only the entries that change are needed.
    """
    text = read_bytes(path) if existing(path) else header("dictionary", path.name)
    if path.parent.is_symlink():
        shared = path.parent.resolve()
        path.parent.unlink()
        path.parent.mkdir()
        for each in shared.iterdir():
            (path.parent / each.name).symlink_to(each)
    path.unlink(missing_ok=True)
    path.write_bytes(text + b"\n" + "".join(map(render, changes)).encode())


def lookup(entries: Mapping[str, Any], name: str, groups: Sequence[str] = ()) -> Any:
    """Find an entry as OpenFOAM does: by name, else the last group, else the last pattern."""
    if name in entries:
        return entries[name]
    keys = list(entries)[::-1]
    matches = [key for key in keys if key.strip('"') in (name, *groups)]
    matches += [key for key in keys if key.startswith('"') and _matches(key[1:-1], name)]
    return entries[matches[0]] if matches else None


def bare(entry: Any) -> np.ndarray:
    """An entry's number or vector, without the name, dimensions or `constant` beside it."""
    if isinstance(entry, tuple):
        entry = [each for each in entry if not isinstance(each, DimensionSet)][-1]
    return np.asarray(getattr(entry, "value", entry), float)


def word(entry: Any) -> str:
    """An entry that is a name, without the quotes that it may have. Empty if there is none."""
    return "" if entry is None else str(entry).strip('"')


def words(entry: Any) -> list[str]:
    """An entry that is a list of names, or just one. Patterns keep their quotes."""
    if isinstance(entry, tuple):  # as in `List<word> 2(a b)`
        entry = entry[-1]
    return [str(each) for each in entry] if isinstance(entry, list) else [str(entry)]


def is_on(entry: Any) -> bool:
    """The meaning of a switch, in any of its spellings. One that is absent is off."""
    return word(entry).lower() not in ("", "false", "no", "off", "none", "n", "f", "0")


def algorithm_key(solution: Mapping[str, Any]) -> str:
    """The name of the table of an fvSolution that steers the steady solver."""
    return "SIMPLE" if "SIMPLE" in solution else "PIMPLE"


def _matches(pattern: str, name: str) -> bool:
    for posix, own in _CHARACTER_CLASSES.items():
        pattern = pattern.replace(posix, own)
    try:
        return re.fullmatch(pattern, name) is not None
    except re.error:
        return False

"""Putting `#include`d files in place, so that a copy of a case stands alone."""

import os
import re
from pathlib import Path

from dafoam_bc.errors import InputError
from dafoam_bc.foam.io.dictionaries import MAX_DICTIONARY_BYTES, without_comments
from dafoam_bc.foam.io.lists import existing, read_bytes, without_header

MAX_INCLUDE_DEPTH = 32
"""Real cases nest two or three deep, so more means a file that includes itself."""
_INCLUDE = re.compile(rb'#\{.*?#\}|#(include|sinclude|includeIfPresent)\s*"([^"\n]+)"', re.S)


def inline_includes(text: bytes, path: Path, case: Path, depth: int = 0) -> bytes:
    """Replace each include in `text`, from the file `path` of `case`, by that file's contents."""
    if b"#include" not in text and b"#sinclude" not in text:
        return text
    if depth >= MAX_INCLUDE_DEPTH:
        raise InputError(
            f"{path}: #include is nested more than {MAX_INCLUDE_DEPTH} deep. Does a file include "
            "itself? Break the chain."
        )
    size = 0

    def contents(match: re.Match[bytes]) -> bytes:
        nonlocal size
        if match[1] is None:  # C++ code, with includes of its own kind
            return match[0]
        name = _expanded(os.fsdecode(match[2]), case)
        target = path.parent / name
        if existing(target) is None:
            # A name made from a dictionary's variable is left for OpenFOAM to resolve.
            return match[0] if match[1] == b"include" or "$" in name else b""
        body = without_header(read_bytes(target, MAX_DICTIONARY_BYTES))
        body = inline_includes(body, target, case, depth + 1)
        size += len(body)
        if size > MAX_DICTIONARY_BYTES:
            raise InputError(
                f"{path}: its includes add up to more than {MAX_DICTIONARY_BYTES >> 20} MB. "
                "Does it include one file many times over?"
            )
        return b"\n" + body + b"\n"

    return _INCLUDE.sub(contents, without_comments(text))


def _expanded(name: str, case: Path) -> str:
    for tag, folder in {"<case>": "", "<system>": "system", "<constant>": "constant"}.items():
        name = name.replace(tag, str(case / folder))
    name = re.sub(r"\$\{?FOAM_CASE\b\}?", lambda _: str(case), name)
    return os.path.expandvars(os.path.expanduser(name))  # noqa: PTH111

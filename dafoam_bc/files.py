"""Files that appear whole or not at all, and arrays stored without pickles."""

import hashlib
import itertools
import json
import os
import struct
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from dafoam_bc.errors import InputError

PARTIAL = ".partial-"
"""Starts the name of a file or folder that is still being written."""
JSON = ".json"
"""Ends the name of what an archive of arrays holds as a JSON file."""
_ZIP_LENGTHS = 26
"""Where a zip entry's header has the lengths of its name and extra field, which the data follow."""


@contextmanager
def whole(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose contents replace `path` only once they are all on the disk."""
    partial = path.with_name(f"{PARTIAL}{uuid.uuid4().hex}")
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def digest(path: Path) -> str:
    """Hash a file's contents."""
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Correct the path.") from None


def path_from(folder: Path, path: Path) -> str:
    """How a TOML file in `folder` is to name a `path`. One that is absolute stays so."""
    name = str(path) if path.is_absolute() else os.path.relpath(path.resolve(), folder)
    if name != name.encode(errors="replace").decode():
        raise InputError(f"The name {name!r} is not in UTF-8, as a study must be. Rename it.")
    return name


def numbered(name: str) -> Iterator[str]:
    """The name, then name-2, name-3 and so on."""
    return (name if number == 1 else f"{name}-{number}" for number in itertools.count(1))


def write_text(path: Path, text: str) -> None:
    with whole(path) as stream:
        stream.write(text.encode(errors="backslashreplace"))


def write_json(path: Path, data: Any) -> None:
    write_text(path, json.dumps(data, indent=2, allow_nan=False) + "\n")


def read_json(path: Path) -> Any:
    """Read a JSON file of ours, or return None if it is not there."""
    try:
        return json.loads(path.read_text())
    except FileNotFoundError:
        return None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). Restore it.") from None


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write an uncompressed .npz file, whose arrays can be mapped into memory.

    What has a name that ends in ".json" is no array, but becomes such a file in the archive.
    """
    with whole(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, value in arrays.items():
            if name.endswith(JSON):
                with archive.open(name, "w") as member:
                    member.write(json.dumps(value).encode())
            else:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asanyarray(value), allow_pickle=False)


def read_arrays(path: Path) -> dict[str, Any]:
    """Read all that `write_arrays` was given."""
    with np.load(path, allow_pickle=False) as archive:
        return {
            name: json.loads(value) if name.endswith(JSON) else value
            for name, value in archive.items()
        }


def map_arrays(path: Path) -> dict[str, Any]:
    """Likewise, in the order that they were written, but with the arrays mapped into memory."""
    with np.load(path, allow_pickle=False) as archive:
        return {
            name: json.loads(archive[name]) if name.endswith(JSON) else map_array(path, name)
            for name in archive.files
        }


def read_json_inside(path: Path, name: str) -> Any:
    """Read only the file `name`.json of a `write_arrays` file."""
    with np.load(path, allow_pickle=False) as archive:
        if name in archive:  # earlier releases stored its text as an array
            return json.loads(archive[name].item())
        return json.loads(archive[name + JSON])


def map_array(path: Path, name: str) -> np.ndarray:
    """Map one array of a `write_arrays` file into memory, so that workers share its pages."""
    with zipfile.ZipFile(path) as archive:
        start = archive.getinfo(f"{name}.npy").header_offset
    with path.open("rb") as stream:
        stream.seek(start + _ZIP_LENGTHS)
        stream.seek(sum(struct.unpack("<HH", stream.read(4))), os.SEEK_CUR)
        np.lib.format.read_magic(stream)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
        offset = stream.tell()
    return np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")

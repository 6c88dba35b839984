"""Reading named sets of cells from a `polyMesh` folder."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.foam.io.dictionaries import lookup
from dafoam_bc.foam.io.lists import ListReader

_ZONE = re.compile(rb"([^\s(){};]+)\s*\{([^{}]*?)\bcellLabels\s+(?:List<label>)?(\s*0\s*;)?")
_GROUPS = re.compile(rb"\binGroups\b[^;(]*\(([^)]*)\)")


def read_zones(mesh_folder: Path, names: Sequence[str]) -> np.ndarray:
    """The numbers of the cells in the cellZones with these names, groups or quoted patterns."""
    reader = ListReader.open(mesh_folder / "cellZones")
    wanted = dict.fromkeys(names, True)
    found = []
    while match := _ZONE.search(reader.data, reader.position):
        reader.position = match.end()
        cells = np.empty(0, int) if match[3] else reader.numbers("label")
        groups = b" ".join(_GROUPS.findall(match[2])).decode("latin-1").split()
        if lookup(wanted, match[1].decode("latin-1"), groups):
            found.append(cells)
    if not found:
        raise InputError(
            f"{reader.path} has no zone {' or '.join(names)}. Spell it as it is there."
        )
    return np.concatenate(found)


def read_set(mesh_folder: Path, name: str) -> np.ndarray:
    """The numbers of the cells in the cellSet `name`."""
    reader = ListReader.open(mesh_folder / "sets" / name)
    reader.header.pop("format", None)  # its numbers are text, even if it says binary
    return reader.numbers("label")

"""Reading a named set of cells from a `polyMesh` folder."""

import re
from pathlib import Path

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.foam.io.lists import ListReader

_ZONE = re.compile(rb"([^\s(){};]+)\s*\{[^{}]*?\bcellLabels\s+(?:List<label>)?(\s*0\s*;)?")


def read_zone(mesh_folder: Path, name: str) -> np.ndarray:
    """The numbers of the cells in the cellZone `name`."""
    reader = ListReader.open(mesh_folder / "cellZones")
    while match := _ZONE.search(reader.data, reader.position):
        reader.position = match.end()
        cells = np.empty(0, int) if match[2] else reader.numbers("label")
        if match[1] == name.encode():
            return cells
    raise InputError(f"{reader.path} has no zone {name}. Name one zone, as it is spelt there.")


def read_set(mesh_folder: Path, name: str) -> np.ndarray:
    """The numbers of the cells in the cellSet `name`."""
    reader = ListReader.open(mesh_folder / "sets" / name)
    reader.header.pop("format", None)  # its numbers are text, even if it says binary
    return reader.numbers("label")

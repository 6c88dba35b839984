"""The cells that a source acts in."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import bare, lookup, word, words
from dafoam_bc.foam.io.functions import UnknownForm
from dafoam_bc.foam.io.lists import existing
from dafoam_bc.foam.io.zones import read_set, read_zones

_GENERATORS = "constant/zonesGenerator"
"""From version 13, openfoam.org makes the zones that are described there."""
_LONGEST_SOLVE = 20_000
"""In steps, each of which is a second to a member."""


def require_lasting(case: Case, settings: Mapping[str, Any]) -> None:
    """Raise an UnknownForm if a source starts or ends while members are solved."""
    if "timeStart" in settings and "duration" in settings:
        start = float(bare(settings["timeStart"]))
        end = start + float(bare(settings["duration"]))
        if not start <= case.final_time <= end - _LONGEST_SOLVE:
            raise UnknownForm("it acts only for a while")


def selected_cells(case: Case, settings: Mapping[str, Any]) -> np.ndarray:
    """Booleans (cells,), or an UnknownForm."""
    require_lasting(case, settings)
    implied = "cellSet" if "cellSet" in settings else "cellZone"
    mode = word(settings.get("selectionMode", settings.get("select", implied)))
    folder = case.folder / "constant/polyMesh"
    is_selected = np.zeros(case.mesh.cell_count, bool)
    if mode == "all" or word(settings.get(mode)) == "all":
        return ~is_selected
    if mode == "cellSet":
        is_selected[read_set(folder, word(settings["cellSet"]))] = True
    elif mode not in ("cellZone", "cellZones"):
        raise UnknownForm(f"it selects its cells by {mode}")
    elif isinstance(zones := settings.get("cellZones") or settings["cellZone"], Mapping):
        return _in_shape(case.mesh.centres, zones)
    else:
        return _in_zones(case, words(zones))
    return is_selected


def _in_zones(case: Case, names: list[str]) -> np.ndarray:
    """A zone that the solver makes as it starts takes the place of the mesh's own of that name."""
    generators = case.dictionary(_GENERATORS) if existing(case.folder / _GENERATORS) else {}
    shapes = {
        word(entry.get("name", key)): entry
        for key, entry in generators.items()
        if isinstance(entry, Mapping) and word(entry.get("zoneType", "cell")) == "cell"
    }
    inside = np.zeros(case.mesh.cell_count, bool)
    for name, shape in shapes.items():
        if lookup(dict.fromkeys(names, True), name):
            inside |= _in_shape(case.mesh.centres, shape)
    if stored := [name for name in names if word(name) not in shapes]:
        try:
            inside[read_zones(case.folder / "constant/polyMesh", stored)] = True
        except InputError:
            if not inside.any():  # else a pattern has matched only those
                raise
    return inside


def _in_shape(centres: np.ndarray, shape: Mapping[str, Any]) -> np.ndarray:
    """Which of `centres` (cells, 3) lie in a zone that openfoam.org makes as the solver starts."""
    kind = word(shape["type"])
    if kind == "all":
        inside = np.ones(len(centres), bool)
    elif "zone" in shape or "zones" in shape:
        raise UnknownForm("its zone is cut from another")
    elif kind == "box":
        inside = np.zeros(len(centres), bool)
        for low, high in _boxes(shape):
            inside |= ((centres >= low) & (centres <= high)).all(axis=1)
    elif kind == "sphere":
        inside = np.linalg.norm(centres - bare(shape["centre"]), axis=1) <= bare(shape["radius"])
    elif kind in ("cylinder", "annulus"):
        axis = bare(shape["point2"]) - bare(shape["point1"])
        offsets = centres - bare(shape["point1"])
        along = offsets @ axis / (axis @ axis)
        radii = np.linalg.norm(offsets - np.outer(along, axis), axis=1)
        outer = bare(shape["radius" if kind == "cylinder" else "outerRadius"])
        inner = bare(shape.get("innerRadius", -1))
        inside = (along > 0) & (along < 1) & (radii < outer) & (radii > inner)
    else:
        raise UnknownForm(f"its zone is made by {kind}")
    return ~inside if word(shape.get("select")) == "outside" else inside


def _boxes(shape: Mapping[str, Any]) -> np.ndarray:
    """Each one's lowest and highest corner, (boxes, 2, 3)."""
    if "min" in shape:
        return np.array([[bare(shape["min"]), bare(shape["max"])]])
    return np.array(shape["box" if "box" in shape else "boxes"], float).reshape(-1, 2, 3)

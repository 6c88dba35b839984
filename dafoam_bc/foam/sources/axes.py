"""The axes of the coordinate system in which a porous zone's resistances are given."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import (
    MAX_DICTIONARY_BYTES,
    bare,
    expand,
    is_on,
    parse,
    without_comments,
    word,
)
from dafoam_bc.foam.io.functions import UnknownForm
from dafoam_bc.foam.io.lists import read_bytes, without_header
from dafoam_bc.mesh.geometry import TINY

_NAMED_SYSTEMS = "constant/coordinateSystems"
_LIST = re.compile(rb"\s*\d*\s*\((.*)\)\s*;?\s*", re.S)
"""That file is a list of dictionaries, or on openfoam.org may be just the dictionaries."""
_PAIRS = (("e1", "e2", 0), ("e2", "e3", 1), ("e3", "e1", 2), ("axis", "direction", 2))
"""An axis that is kept as it is, the next one, and the number of the first."""


def unit(vector: Any) -> np.ndarray:
    return bare(vector) / np.linalg.norm(bare(vector))


def local_axes(case: Case, system: Any) -> np.ndarray:
    """The unit vectors e1, e2 and e3, as rows: (3, 3), or (cells, 3, 3) if they are cylindrical.

    Args:
        system: a `coordinateSystem` entry: a dictionary, or the name of one.
    """
    if not isinstance(system, Mapping):
        system = _named(case, word(system))
    elif word(system.get("type")) == "indirect":
        system = _named(case, word(system["name"]))
    kind = word(system.get("type", "cartesian"))
    axes = _rotated_axes(system)
    if kind == "cartesian":
        return axes
    if kind != "cylindrical":
        raise UnknownForm(f"its coordinate system is {kind}")
    around = np.cross(axes[2], case.mesh.centres - bare(system["origin"]))
    around /= np.maximum(np.linalg.norm(around, axis=1, keepdims=True), TINY)
    return np.stack(np.broadcast_arrays(np.cross(around, axes[2]), around, axes[2]), axis=1)


def _named(case: Case, name: str) -> Mapping[str, Any]:
    text = read_bytes(case.folder / _NAMED_SYSTEMS, MAX_DICTIONARY_BYTES)
    text = without_comments(without_header(text))
    listed = _LIST.fullmatch(text)
    origin = case.original / _NAMED_SYSTEMS
    expanded = expand(listed[1] if listed else text, case.foam, case.folder, origin)
    return dict(parse(expanded, origin)[name])


def _rotated_axes(system: Mapping[str, Any]) -> np.ndarray:
    """The rotation may be a dictionary, or a word with its settings beside it, or left out."""
    rotation = system.get("rotation", system.get("coordinateRotation", "axes"))
    settings = rotation if isinstance(rotation, Mapping) else {**system, "type": rotation}
    kind = word(settings.get("type", "axes")).lower().removesuffix("rotation")
    degrees = is_on(settings.get("degrees", True))
    if kind in ("none", "identity"):
        return np.eye(3)
    if kind == "axisangle":
        turn = Rotation.from_rotvec(bare(settings["angle"]) * unit(settings["axis"]), degrees)
        return turn.as_matrix().T
    if kind in ("euler", "starcd"):
        order = word(settings.get("order", "zxz" if kind == "euler" else "zxy")).upper()
        angles = bare(settings["angles" if "angles" in settings else "rotation"])
        return Rotation.from_euler(order, angles, degrees).as_matrix().T
    for first, second, number in _PAIRS if kind == "axes" else ():
        if first in settings and second in settings:
            main = unit(settings[first])
            normal = unit(np.cross(main, bare(settings[second])))
            return np.roll([main, np.cross(normal, main), normal], number, axis=0)
    raise UnknownForm("its coordinate system is not given by two axes or by angles")

"""A case's MRF zones, fvOptions, fvModels and fvConstraints, as sources of `linear_flow`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.dialects import COM
from dafoam_bc.foam.io.dictionaries import bare, lookup
from dafoam_bc.foam.io.lists import existing
from dafoam_bc.foam.io.zones import read_set, read_zone
from dafoam_bc.linear_flow.grid import Grid, boundary_patches
from dafoam_bc.linear_flow.sources import Drive, Porosity, Rotor

_ROTORS = "constant/MRFProperties"
_OPTIONS = ("constant/fvOptions", "system/fvOptions")
_COM_FILES = (_OPTIONS, (_ROTORS,))
_ORG_FILES = (("constant/fvModels", *_OPTIONS), ("system/fvConstraints", *_OPTIONS), (_ROTORS,))
"""The solver reads the first of each group that is there."""
_DRIVES = ("meanVelocityForce", "patchMeanVelocityForce")
_Entry = Mapping[str, Any]


class _Unknown(Exception):
    """Names the part of an entry that is not known here."""


class Sources:
    """Reads them all into `rotors`, `porous` and `drives`. Others are added to `faults`."""

    def __init__(self, case: Case, grid: Grid, faults: Faults) -> None:
        self._case, self._grid = case, grid
        self.rotors: list[Rotor] = []
        self.porous: list[Porosity] = []
        self.drives: list[Drive] = []
        readers = {
            "MRF": self._rotor,
            **dict.fromkeys(_DRIVES, self._drive),
            "explicitPorositySource": self._porosity,
            "porosityForce": self._porosity,
        }
        for file, name, entry in _active(case):
            kind = "MRF" if file == _ROTORS else str(entry.get("type"))
            try:
                if kind not in readers:
                    raise _Unknown(f"its type is {kind}")
                readers[kind](name, _with_coefficients(entry))
            except (_Unknown, InputError, KeyError, TypeError, ValueError) as error:
                why = f"it has no {error.args[0]}" if isinstance(error, KeyError) else str(error)
                why = why if isinstance(error, _Unknown | KeyError) else "its form is not known"
                faults.append(f"{case.original / file}: {name} cannot be linearised: {why}.")

    def _share(self, entry: _Entry) -> np.ndarray:
        """1 in the cells that an entry selects, and 0 elsewhere."""
        folder, share = self._case.folder / "constant/polyMesh", np.zeros(self._grid.cell_count)
        implied = "cellSet" if "cellSet" in entry else "cellZone"
        mode = entry.get("selectionMode", entry.get("select", implied))
        if "duration" in entry:
            raise _Unknown("it acts for a duration")
        if mode == "all" or entry.get(mode) == "all":
            return share + 1
        if mode not in ("cellZone", "cellSet") or not isinstance(entry[mode], str):
            raise _Unknown(f"it selects its cells by {mode}, and not by one name")
        share[(read_zone if mode == "cellZone" else read_set)(folder, entry[mode])] = 1
        return share

    def _in_plane(self, tensor: np.ndarray) -> np.ndarray:
        return self._grid.axes @ tensor @ self._grid.axes.T

    def _rotor(self, name: str, entry: _Entry) -> None:
        omega = bare(entry["omega"]) if "omega" in entry else bare(entry["rpm"]) * np.pi / 30
        still = dict.fromkeys(entry.get("nonRotatingPatches", ()), True)
        patches = boundary_patches(self._case.mesh)
        # openfoam.org turns only the walls whose condition says so, which is not accepted.
        turns = [
            self._case.foam.dialect.zones_turn_walls and not lookup(still, each.name, each.groups)
            for each in patches
        ]
        rotor = Rotor(
            share=self._share(entry),
            spin=self._in_plane(np.cross(np.eye(3), float(omega) * _unit(entry["axis"]))),
            origin=self._grid.axes @ bare(entry["origin"]),
            carries=np.repeat(np.array(turns, bool), [patch.size for patch in patches]),
        )
        self.rotors.append(rotor)

    def _drive(self, name: str, entry: _Entry) -> None:
        mesh, share, wanted = self._case.mesh, self._share(entry), bare(entry["Ubar"])
        weights = share * mesh.volumes
        if entry["type"] == "patchMeanVelocityForce":
            (patch,) = (each for each in mesh.patches if each.name == entry["patch"])
            areas = np.linalg.norm(mesh.face_areas[patch.faces], axis=1)
            weights = np.bincount(mesh.owner[patch.faces], areas, mesh.cell_count)
        drive = Drive(
            name=name,
            share=share,
            measured=weights / weights.sum(),
            direction=self._grid.axes @ _unit(wanted),
            speed=float(np.linalg.norm(wanted)),
        )
        self.drives.append(drive)

    def _porosity(self, name: str, entry: _Entry) -> None:
        kind, share = entry["type"], self._share(entry)
        if kind == "powerLaw":
            factor, power = float(entry["C0"]), float(entry["C1"]) - 1
            linear, nonlinear, implicit = np.zeros((3, 3)), factor * np.eye(3), (0.0, factor)
        elif kind == "DarcyForchheimer":
            axes = _local_axes(entry["coordinateSystem"])
            d, f = (axes.T * _resistances(entry[key]) @ axes for key in "df")
            linear, nonlinear, power = self._case.viscosity * d, f / 2, 1.0
            implicit = np.trace(linear), np.trace(nonlinear)
        else:
            raise _Unknown(f"its porosity model is {kind}")
        zone = Porosity(
            share=share,
            linear=self._in_plane(linear),
            nonlinear=self._in_plane(nonlinear),
            implicit=implicit,
            power=power,
        )
        self.porous.append(zone)


def _active(case: Case) -> Iterator[tuple[str, str, _Entry]]:
    """Each source that the solver will use: its file, its name and its entry."""
    groups = _COM_FILES if case.foam.dialect == COM else _ORG_FILES
    firsts = (next((n for n in group if existing(case.folder / n)), None) for group in groups)
    for file in filter(None, dict.fromkeys(firsts)):
        entries = case.dictionary(file)
        for name, entry in entries.get("options", entries).items():
            if isinstance(entry, Mapping) and entry.get("active", True) is not False:
                yield file, name, entry


def source_entry(case: Case, name: str, entry: _Entry) -> tuple[str, _Entry]:
    """Where to add an fvOption so that the solver reads it: a file, and the entries for it."""
    found = [each for each in _OPTIONS if existing(case.folder / each)]
    is_wrapped = found and "options" in case.dictionary(found[0])
    return [*found, _OPTIONS[0]][0], {"options": {name: entry}} if is_wrapped else {name: entry}


def driven_velocities(case: Case) -> Iterator[tuple[str, list[str], np.ndarray]]:
    """Each `Ubar` that a source holds: its file, the keys that lead to it there, and its value."""
    for file, name, entry in _active(case):
        if entry.get("type") in _DRIVES:
            inner = f"{entry['type']}Coeffs"
            keys = [*["options"] * ("options" in case.dictionary(file)), name]
            yield (
                file,
                [*keys, *[inner] * (inner in entry), "Ubar"],
                bare(_with_coefficients(entry)["Ubar"]),
            )


def _with_coefficients(entry: _Entry) -> _Entry:
    """Merge in the sub-dictionary that is named after the entry's type, and so on inwards."""
    inner = entry.get(f"{entry.get('type')}Coeffs")
    if inner is None:
        return entry
    return _with_coefficients({**entry, f"{entry['type']}Coeffs": None, **inner})


def _unit(vector: Any) -> np.ndarray:
    return bare(vector) / np.linalg.norm(bare(vector))


def _resistances(entry: Any) -> np.ndarray:
    """A negative one stands for that multiple of the largest."""
    values = bare(entry)
    return np.where(values < 0, -values * values.max(), values)


def _local_axes(system: _Entry) -> np.ndarray:
    """The unit vectors e1, e2 and e3 of a Cartesian system that names two of them, as rows."""
    given = system.get("rotation", system.get("coordinateRotation", system))
    if system.get("type", "cartesian") != "cartesian":
        raise _Unknown(f"its coordinate system is {system['type']}")
    if given == "none" or given.get("type") == "none":
        return np.eye(3)
    for first in range(3):
        names = f"e{first + 1}", f"e{(first + 1) % 3 + 1}"
        if all(name in given for name in names):
            main = _unit(given[names[0]])
            normal = _unit(np.cross(main, bare(given[names[1]])))
            return np.roll([main, np.cross(normal, main), normal], first, axis=0)
    raise _Unknown("its coordinate system is not given by two of e1, e2 and e3")

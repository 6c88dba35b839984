"""Where a study wants results and has measured nothing: its named points and its maps."""

from dataclasses import dataclass, replace

import numpy as np

from dafoam_bc.config.places import MapSettings, PointsSettings
from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import FAULTS_SHOWN, Faults, InputError, nearest, printable
from dafoam_bc.measured.pressure_level import reference_point
from dafoam_bc.measured.reader import Reader
from dafoam_bc.mesh.polymesh import DROPPED, Mesh
from dafoam_bc.mesh.sheets import Sheet, plane_through, raised, way_up
from dafoam_bc.numerals import written, written_point
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.reading.places import read_places
from dafoam_bc.reading.tables.limits import matching
from dafoam_bc.reading.tables.source import Account

MOST_POINTS = 200_000
"""In all of a study's files. Their operator is held whole, as the samples pass only once."""


@dataclass(frozen=True)
class NamedPoints:
    """A table of [[points]], and its `places` in the fluid."""

    wanted: PointsSettings
    places: Measurements


@dataclass(frozen=True)
class Map:
    """A table of [[maps]], and its `sheet`, each of whose centres is in the fluid."""

    wanted: MapSettings
    sheet: Sheet


@dataclass(frozen=True)
class Places:
    """All of a study's, and any `reference` point (3,) that their pressures are relative to."""

    points: tuple[NamedPoints, ...] = ()
    maps: tuple[Map, ...] = ()
    reference: np.ndarray | None = None


def load_places(settings: Settings, prober: Prober) -> Places:
    """Read and place them, or raise an InputError with every fault."""
    faults = Faults()
    points: list[NamedPoints] = []
    maps = []
    for table in settings.points:
        room = MOST_POINTS - sum(len(each.places) for each in points)
        with faults.gather():
            points.append(NamedPoints(table, _listed(table, Reader(settings), prober, room)))
    for wanted in settings.maps:
        try:
            maps.append(Map(wanted, _sheet(wanted, prober)))
        except InputError as error:
            faults.append(f"The map {wanted.name!r}: {error}")
    reference = reference_point([], settings.observations, prober, faults) if points else None
    faults.raise_any()
    return Places(tuple(points), tuple(maps), reference)


def _listed(wanted: PointsSettings, reader: Reader, prober: Prober, room: int) -> Measurements:
    """The places of one table, which may have `room` of them at most."""
    faults = Faults()
    parts = []
    for path in matching(wanted.file):
        account = Account(path)
        source = replace(reader.source(wanted), path=path)
        places = read_places(source, prober.defaults, faults, account)
        room -= len(places)
        if room < 0:
            raise InputError(
                f"{path} takes the study past its limit of {MOST_POINTS:,} points. Thin it out, "
                "or ask for a map with [[maps]]."
            )
        is_outside = ~_in_fluid(places.points, prober)
        if is_outside.any() and (is_outside.all() or not wanted.drop_outside):
            _describe_outside(places[is_outside], prober, faults)
        elif is_outside.any():
            account.leave_out("outside the fluid", places.rows[is_outside])
        account.tell()
        parts.append(places[~is_outside])
    faults.raise_any()
    return Measurements.joined(parts)


def _in_fluid(points: np.ndarray, prober: Prober) -> np.ndarray:
    return np.asarray(prober.locator.cells(prober.locator.flattened(points)) >= 0)


def _describe_outside(places: Measurements, prober: Prober, faults: Faults) -> None:
    shown = places.points[:FAULTS_SHOWN]
    distances = prober.locator.nearest_faces(prober.locator.flattened(shown))[1]
    for index, (point, distance) in enumerate(zip(shown, distances, strict=True)):
        label = f" '{printable(places.labels[index])}'" if places.labels[index] else ""
        faults.append(
            f"{places.place(index)}: the point{label} at {written_point(point, 7)} is "
            f"{written(distance)} m outside the fluid."
        )
    if len(places) > len(shown):
        faults.hint(f"{places.files[0]} has {len(places):,} points outside the fluid.")
    faults.hint(
        f"{_extent(prober.mesh)} If the points are in other units, head the columns like 'x [mm]'. "
        "To leave out those in solids, set drop_outside = true under [[points]]."
    )


def _sheet(wanted: MapSettings, prober: Prober) -> Sheet:
    mesh = prober.mesh
    if wanted.height is None:
        point = prober.locator.flattened(np.array([wanted.point], float))[0]
        sheet = plane_through(mesh, point, np.array(wanted.normal, float))
        cause = f"its plane does not cut the mesh. {_extent(mesh)} Move its `point`."
    else:
        faces = _faces_of(mesh, wanted.above)
        up = np.array(wanted.up, float) if wanted.up else way_up(mesh, faces)
        if up is None:
            raise InputError(
                "its patches face no one way. Name the ground alone in `above`, or say which way "
                "is up, as in up = [0, 0, 1]."
            )
        sheet = raised(mesh, faces, wanted.height, up)
        cause = (
            f"there is no fluid {wanted.height:g} m above its patches. {_extent(mesh)} Give "
            f"`height` in the mesh's metres{', or correct `up`' if wanted.up else ''}."
        )
    if not len(sheet) or not (is_inside := _in_fluid(sheet.centres, prober)).any():
        raise InputError(cause)
    return sheet[is_inside]


def _faces_of(mesh: Mesh, names: list[str]) -> np.ndarray:
    """Those of the patches with these names, or in these groups."""
    patches = [patch for patch in mesh.patches if patch.size and patch.kind not in DROPPED]
    known = [name for patch in patches for name in (patch.name, *patch.groups)]
    for name in (name for name in names if name not in known):
        raise InputError(f"the mesh has no patch '{name}'. {nearest(name, known)}")
    return mesh.faces_of([each for each in patches if {each.name, *each.groups} & set(names)])


def _extent(mesh: Mesh) -> str:
    spans = zip("xyz", mesh.points.min(axis=0), mesh.points.max(axis=0), strict=True)
    return f"The mesh spans {', '.join(f'{x} {low:g} to {high:g}' for x, low, high in spans)}."

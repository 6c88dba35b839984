"""The results at named points and on maps: `places.npz`, `points.csv` and `maps/`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.files import read_arrays, write_arrays, write_text
from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.inversion.sizes import chance_above, size_band
from dafoam_bc.mesh.sheets import Sheet
from dafoam_bc.store.folder import MAPS, PLACES, POINTS, RunFolder
from dafoam_bc.store.paraview import write_polygons
from dafoam_bc.store.spreadsheet import file_as_text, label_as_text

AT_POINTS = {"speed": "Umag", "Ux": "Ux", "Uy": "Uy", "Uz": "Uz", "k": "k", "p": "p"}
"""What a named point gives, and the kind of probe that reads it."""
_SIZES = ("speed", "k")
_COLUMNS = ("baseline", "posterior", "mean", "std", "low", "high")
_LONGEST_STEM = 50
"""Characters, of up to four bytes each, in a file's name."""


class Readout(NamedTuple):
    """One thing at each of some places, (places,): in two flows, and over the posterior.

    `std` has every term of the error but an instrument's.
    """

    baseline: np.ndarray
    posterior: np.ndarray
    mean: np.ndarray
    std: np.ndarray


@dataclass(frozen=True, kw_only=True)
class PlaceResults:
    """What points and maps have in common.

    Attributes:
        name: the map's, or that of the points' file.
        points: (places, 3), in m.
        values: (things, 4, places), a `Readout` of each of the first things of `AT_POINTS`.
        exceeds: the study's limit on the speed, in m/s.
    """

    name: str
    points: np.ndarray
    values: np.ndarray
    exceeds: float | None

    def of(self, thing: str) -> Readout:
        return Readout(*self.values[list(AT_POINTS).index(thing)])

    def band(self, thing: str) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the 90% band."""
        _, _, mean, std = self.of(thing)
        return size_band(mean, std) if thing in _SIZES else (mean - BAND * std, mean + BAND * std)

    def chance(self, limit: float | np.ndarray) -> np.ndarray:
        """That the speed passes a `limit` in m/s: (places,), or (n, places) for limits (n, 1).

        In a wind that is f times the case's, the chance is that of `limit` / f.
        """
        speed = self.of("speed")
        return chance_above(speed.mean, speed.std, limit)


@dataclass(frozen=True, kw_only=True)
class PointResults(PlaceResults):
    """With the name of each point's file, its row there and its label."""

    files: list[str]
    rows: np.ndarray
    labels: list[str]


@dataclass(frozen=True, kw_only=True)
class MapResults(PlaceResults):
    """The speed alone, at the centres of a sheet's polygons.

    Attributes:
        where: in words.
        outlines, axes: the sheet's.
        window: (2, 3), the corners of the box that matters most.
        reference_speed: in m/s, if the speed is to be shown as a ratio.
        probes, named: (n, 4), the position and the speed of the probes that measured one on the
            sheet, and of the named points that lie on it.
    """

    where: str
    outlines: np.ndarray
    axes: np.ndarray
    window: np.ndarray
    reference_speed: float | None
    probes: np.ndarray
    named: np.ndarray

    @property
    def sheet(self) -> Sheet:
        return Sheet(self.outlines, self.axes)


@dataclass(frozen=True)
class StoredPlaces:
    """A run's results for each table of [[points]] and of [[maps]], in the study's order."""

    points: Sequence[PointResults] = ()
    maps: Sequence[MapResults] = ()

    @property
    def stems(self) -> list[str]:
        """A distinct name for each map's files, that any file system and any link can take."""
        stems: list[str] = []
        for each in self.maps:
            stem = re.sub(r"\W+", "-", each.name)[:_LONGEST_STEM].strip("-") or "map"
            taken = [other.casefold() for other in stems]
            choices = (stem, *(f"{stem}-{number}" for number in range(2, len(stems) + 2)))
            stems.append(next(name for name in choices if name.casefold() not in taken))
        return stems

    @classmethod
    def read(cls, folder: RunFolder) -> "StoredPlaces":
        """They are empty for a run that has none."""
        arrays = read_arrays(folder / PLACES) if (folder / PLACES).exists() else {}
        return cls(
            [PointResults(**each) for each in _unpacked(arrays, "points")],
            [MapResults(**each) for each in _unpacked(arrays, "maps")],
        )

    def write(self, folder: RunFolder) -> None:
        """Write the three, in place of those that the folder had."""
        before = self.read(folder)
        if before.points:
            folder.clear(POINTS)
        for stem in before.stems:
            folder.clear(f"{MAPS}/{stem}.vtp", f"figures/map_{stem}.png")
        with suppress(OSError):  # it has a user's files too
            (folder / MAPS).rmdir()
        folder.clear(PLACES)
        if self.points or self.maps:
            write_arrays(
                folder / PLACES, _packed(self.points, "points") | _packed(self.maps, "maps")
            )
        if self.points:
            write_text(folder / POINTS, "".join(_lines(self.points)))
        for stem, each in zip(self.stems, self.maps, strict=True):
            (folder / MAPS).mkdir(exist_ok=True)
            write_polygons(folder / MAPS / f"{stem}.vtp", each.outlines, _map_fields(each))


def check_room_for_places(folder: RunFolder) -> None:
    """Refuse a folder, such as a demo's, where a user's files have the names of these results."""
    for name in (POINTS, MAPS):
        if (folder / name).exists() and not (folder / PLACES).exists():
            raise InputError(
                f"{folder / name} is not from this run, which needs that name for the results at "
                "its points and maps. Move or rename it."
            )


def _packed(results: Sequence[PlaceResults], group: str) -> dict[str, Any]:
    """The arrays of the first map are `maps.0.values` and so on, and the rest is `maps.0.json`."""
    packed: dict[str, Any] = {}
    for number, each in enumerate(results):
        own = {field.name: getattr(each, field.name) for field in fields(each)}
        arrays = {name: own.pop(name) for name in list(own) if isinstance(own[name], np.ndarray)}
        packed |= {f"{group}.{number}.{name}": v for name, v in (arrays | {"json": own}).items()}
    return packed


def _unpacked(packed: dict[str, Any], group: str) -> Iterator[dict[str, Any]]:
    for key in [key for key in packed if key.startswith(group) and key.endswith(".json")]:
        prefix = key.removesuffix("json")
        own = {
            name.removeprefix(prefix): packed[name] for name in packed if name.startswith(prefix)
        }
        yield own.pop("json") | own


def _lines(tables: Sequence[PointResults]) -> Iterator[str]:
    """Those of `points.csv`. One format for a row's numbers is several times faster than `csv`."""
    of_things = [f"{thing}_{column}" for thing in AT_POINTS for column in _COLUMNS]
    headings = ["label", "file", "row", "x", "y", "z", "exceeds", "chance", *of_things]
    yield ",".join(map(_quoted, headings)) + "\n"
    for each in tables:
        chance = (
            [np.full(len(each.rows), each.exceeds), each.chance(each.exceeds)]
            if each.exceeds
            else []
        )
        values = [column for thing in AT_POINTS for column in (*each.of(thing), *each.band(thing))]
        numbers = np.column_stack([each.rows, each.points, *chance, *values])
        form = "%d" + 3 * ",%.12g" + (",%.12g,%.6f" if chance else ",,") + len(values) * ",%.6g"
        for label, file, row in zip(each.labels, each.files, numbers, strict=True):
            texts = _quoted(label_as_text(label)), _quoted(file_as_text(file))
            yield f"{texts[0]},{texts[1]},{form % tuple(row.tolist())}\n"


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _map_fields(results: MapResults) -> dict[str, np.ndarray]:
    columns = dict(zip(_COLUMNS, (*results.of("speed"), *results.band("speed")), strict=True))
    columns = {"mean": columns["mean"]} | columns  # the first is the one that opens
    found = {f"speed_{name}": values for name, values in columns.items()}
    if results.reference_speed:
        found |= {f"ratio_{name}": v / results.reference_speed for name, v in columns.items()}
    if results.exceeds:
        found["chance"] = results.chance(results.exceeds)
    return found

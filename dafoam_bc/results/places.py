"""Reading the posterior at named points and on maps, as probes that are held out would read it."""

import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from dafoam_bc.config.places import MapSettings
from dafoam_bc.config.settings import Settings
from dafoam_bc.inversion.posterior import Moments
from dafoam_bc.measured.places import Map, NamedPoints, Places
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.numerals import written, written_point
from dafoam_bc.observations.channels import UNCHANGED
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.rake import Rake, RememberingProber
from dafoam_bc.problem.problem import Problem
from dafoam_bc.quantities.walls import main_direction
from dafoam_bc.results.moments import Member
from dafoam_bc.store.places import AT_POINTS, MapResults, PointResults, StoredPlaces
from dafoam_bc.unknowns.case_prior import focus_of
from dafoam_bc.views.framing import framed

log = logging.getLogger(__name__)


class PlaceReader:
    """Reads a flow at all of a study's `places`, and makes results of such readings.

    Attributes:
        speeds: if it `keeps_speeds`, those at all the places, for each flow that it was called on.
    """

    def __init__(
        self, problem: Problem, settings: Settings, places: Places, keeps_speeds: bool = False
    ) -> None:
        self.speeds: list[np.ndarray] = []
        self._keeps_speeds = keeps_speeds
        self._problem = problem
        self._settings = settings
        self._places = places
        self._rakes: list[Rake] = []
        self._jumps: list[np.ndarray] = []
        kinds = list(AT_POINTS.values())
        asked = [
            *((each.places.points, kinds, each.wanted.speed_average) for each in places.points),
            *((each.sheet.centres, kinds[:1], each.wanted.speed_average) for each in places.maps),
        ]
        if not asked:
            return
        log.debug("Placing the points and the maps")
        prober = RememberingProber(problem.prober)
        jumps = Jumps(prober, problem.case.flow)
        for points, its_kinds, average in asked:
            average = average or settings.observations.speed_average
            rake = Rake.of(prober, points, its_kinds, places.reference, average)
            self._rakes.append(rake)
            self._jumps.append(jumps.at(rake.probes)[rake.places])

    def __call__(self, member: Member) -> np.ndarray:
        """All the values, in one row."""
        readings = self._read(member)
        if self._keeps_speeds and readings:
            self.speeds.append(_in_a_row([each[0] for each in readings]).astype(np.float32))
        return _in_a_row(readings)

    def _read(self, member: Member) -> list[np.ndarray]:
        return [rake(*member) for rake in self._rakes]

    def results(
        self, baseline: Flow, estimate: Member, moments: Moments, mesh_error: float
    ) -> StoredPlaces:
        """Sum them up.

        Args:
            moments: of this reader's values, over the posterior's flows.
            mesh_error: the share of each jump between cells that the bands count.
        """
        std = np.hypot(moments.std, mesh_error * _in_a_row(self._jumps))
        flows = (_in_a_row(self._read(each)) for each in (Member(baseline, UNCHANGED), estimate))
        rows = np.array([*flows, moments.mean, std])
        ends = np.cumsum([rake.places.size for rake in self._rakes], dtype=int)
        values = (
            part.reshape(len(rows), *rake.places.shape).swapaxes(0, 1)
            for rake, part in zip(self._rakes, np.split(rows, ends, axis=1), strict=False)
        )
        points = [_of_points(each, next(values)) for each in self._places.points]
        maps = [self._of_map(each, next(values), points) for each in self._places.maps]
        return StoredPlaces(points, maps)

    def _of_map(self, one: Map, values: np.ndarray, points: list[PointResults]) -> MapResults:
        wanted = one.wanted
        problem = self._problem
        mesh = problem.case.mesh
        flattened = problem.prober.locator.flattened
        reach = wanted.height / 4 if wanted.height else np.inf

        def on_sheet(places: np.ndarray, speeds: np.ndarray) -> np.ndarray:
            rows = np.column_stack([flattened(places), speeds])
            return np.asarray(rows[one.sheet.holds(rows[:, :3], reach)])

        measured = self._measured_speeds
        probes = on_sheet(measured.points, measured.values)
        named = np.vstack(
            [np.empty((0, 4)), *(on_sheet(each.points, each.of("speed").mean) for each in points)]
        )
        stream = main_direction(mesh, problem.case.values("U"))
        shown = np.vstack([probes, named])[:, :3]
        reference = self._settings.reference
        return MapResults(
            name=wanted.name,
            points=one.sheet.centres,
            values=values,
            exceeds=wanted.exceeds,
            where=_where(wanted),
            outlines=one.sheet.outlines,
            axes=one.sheet.axes,
            window=framed(mesh, focus_of(problem.prior_record), shown, stream).window,
            reference_speed=wanted.speed or (reference.speed if reference else None),
            probes=probes,
            named=named,
        )

    @cached_property
    def _measured_speeds(self) -> Measurements:
        problem = self._problem
        both = [each.measured for each in (problem.probes, problem.held_out) if each]
        measured = Measurements.joined(both)
        return measured[measured.kinds == AT_POINTS["speed"]]


def _in_a_row(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0), *(each.ravel() for each in arrays)])


def _of_points(named: NamedPoints, values: np.ndarray) -> PointResults:
    places = named.places
    names = {file: Path(file).name for file in set(places.files)}
    return PointResults(
        name=named.wanted.file.name,
        points=places.points,
        values=values,
        exceeds=named.wanted.exceeds,
        files=[names[file] for file in places.files],
        rows=places.rows,
        labels=places.labels.tolist(),
    )


def _where(wanted: MapSettings) -> str:
    if wanted.height:
        return f"{written(wanted.height, digits=6)} m above {', '.join(wanted.above)}"
    point, normal = (written_point(each or (), 7) for each in (wanted.point, wanted.normal))
    return f"in the plane through {point} with the normal {normal}"

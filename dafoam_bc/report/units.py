"""Forces in N and as coefficients, and pressures in Pa. A run has them over density."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dafoam_bc.numerals import written
from dafoam_bc.observations.kinds import PRESSURES, SHEAR, UNITS
from dafoam_bc.report.camera import Camera, photograph
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.store.summary import Answer

_SILHOUETTE_PIXELS = 1000
"""Across a body, which gives its frontal area to about 0.2%."""
_TIMES_DENSITY = {"m4/s2": "N", "m2/s2": "Pa", "m5/s2": "N m"}
_PREFIXES = {"M": 1e6, "k": 1e3}
_LITRE = 1e-3
_SUPERSCRIPTS = str.maketrans("23456789", "²³⁴⁵⁶⁷⁸⁹")


class Unit(NamedTuple):
    """Its name, and the factor on a value that is over density."""

    name: str
    factor: float

    def after(self, words: str) -> str:
        """Such as "drag, in N"."""
        return f"{words}, in {self.name}" if self.name else words


class Fluid(NamedTuple):
    """A density in kg/m3, and the range of kinematic viscosities that go with it, in m2/s."""

    name: str
    density: float
    viscosities: tuple[float, float]


_FLUIDS = (Fluid("air", 1.2, (1.4e-5, 1.6e-5)), Fluid("water", 1000.0, (0.8e-6, 1.2e-6)))
"""At about room temperature and sea level."""


class Row(NamedTuple):
    """A line of the table of quantities. Any `basis` says what its numbers are over."""

    label: str
    answer: Answer
    basis: str = ""


def stated_density(run: StoredRun) -> float | None:
    """The study's, in kg/m3."""
    return run.summary.settings.get("observations", {}).get("density")


def stress_unit(run: StoredRun) -> Unit:
    """That of pressure and friction in the figures."""
    return unit_of(run, "p")


def unit_of(run: StoredRun, kind: str) -> Unit:
    """That of a measured value."""
    return unit_at(stated_density(run), kind)


def unit_at(density: float | None, kind: str) -> Unit:
    """Likewise for a study with this `density`, in kg/m3."""
    if density and kind in (*PRESSURES, *SHEAR):
        return Unit("Pa", density)
    return Unit(_raised(UNITS.get(kind, "")), 1.0)


def with_unit(run: StoredRun, kind: str) -> str:
    """An axis's label."""
    return unit_of(run, kind).after(kind)


def likely_fluid(run: StoredRun) -> Fluid | None:
    """The one that has the case's viscosity, if it is needed as the study gives no density."""
    units = {each.unit for each in (run.summary.quantities or {}).values()}
    viscosity = run.view.get("viscosity")
    if viscosity is None or units.isdisjoint(_TIMES_DENSITY):
        return None
    fits = [each for each in _FLUIDS if each.viscosities[0] <= viscosity <= each.viscosities[1]]
    return fits[0] if fits else None


def assumed_density(run: StoredRun, rows: list[Row]) -> str:
    """Say which it is, if these rows need one."""
    fluid = likely_fluid(run)
    if not fluid or all(row.answer.unit not in _TIMES_DENSITY for row in rows):
        return ""
    return (
        f"The study gives no observations.density, and the case has the viscosity of {fluid.name}, "
        f"so {written(fluid.density)} kg/m³ is assumed here. The run's files are over density."
    )


def quantity_rows(run: StoredRun) -> Iterator[Row]:
    """Each quantity in an engineer's unit. A force on a 3-D body is also given as a coefficient."""
    fluid = likely_fluid(run)
    for name, answer in (run.summary.quantities or {}).items():
        unit = unit_of_answer(run, answer)
        basis = f"in {fluid.name}" if fluid and answer.unit in _TIMES_DENSITY else ""
        yield Row(unit.after(name), scaled(answer, unit.factor), basis)

        speed = float(run.view.get("inflow_speed", 0))
        if answer.unit in ("m4/s2", "N") and speed and (area := frontal_area(run, name)):
            dynamic_pressure = (stated_density(run) or 1) * speed**2 / 2
            basis = (
                f"on a frontal area of {written(area)} m², "
                f"and the case's inflow of {written(speed)} m/s"
            )
            coefficient = scaled(answer, 1 / (dynamic_pressure * area))
            yield Row(f"{name} coefficient", coefficient, basis)


def unit_of_answer(run: StoredRun, answer: Answer) -> Unit:
    """With a prefix on N or Pa, or in litres, if the numbers would otherwise have many digits."""
    unit = Unit(_raised(answer.unit), 1.0)
    if answer.unit in _TIMES_DENSITY:
        if not (fluid := likely_fluid(run)):
            return Unit(f"{_TIMES_DENSITY[answer.unit]} per kg/m³", 1.0)
        unit = Unit(_TIMES_DENSITY[answer.unit], fluid.density)
    size = unit.factor * max(abs(answer.baseline or 0), abs(answer.posterior or 0))
    for prefix, factor in _PREFIXES.items() if unit.name in _TIMES_DENSITY.values() else ():
        if size >= 10 * factor:
            return Unit(prefix + unit.name, unit.factor / factor)
    return Unit("L/s", 1 / _LITRE) if answer.unit == "m3/s" and size < 10 * _LITRE else unit


def _raised(unit: str) -> str:
    """With superscripts, unless a power is fractional or large."""
    return unit if re.search(r"\d[\d.]", unit) else unit.translate(_SUPERSCRIPTS)


def frontal_area(run: StoredRun, force: str) -> float | None:
    """That of the bodies that a force acts on, as the stream sees them, in m2."""
    names = run.view["force_names"].tolist() if run.has_surfaces else []
    if force not in names:
        return None
    corners = run.view["surface_corners"][run.view["force_faces"][names.index(force)]]
    outlines = run.view["surface_points"][corners]
    camera = Camera.facing(outlines.reshape(-1, 3), run.stream, run.view["up"], _SILHOUETTE_PIXELS)
    return photograph(camera, outlines).area


def scaled(answer: Answer, factor: float) -> Answer:
    scaling = {"baseline", "posterior", "std", "measured", "sigma", "truth"}
    numbers = answer.model_dump(exclude_none=True, include=scaling)
    return answer.model_copy(update={key: factor * value for key, value in numbers.items()})

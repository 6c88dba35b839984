"""A study's [[quantities]], each as an operator on the flow."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from dafoam_bc.errors import InputError, nearest, printable
from dafoam_bc.foam.case.case import Case
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import COUPLED, DROPPED, Patch
from dafoam_bc.observations.bubbles import REATTACHMENT, SEPARATION
from dafoam_bc.observations.channels import UNCHANGED, Channels, Conditions
from dafoam_bc.observations.expressions import Expression
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.prober import Prober
from dafoam_bc.quantities import integrals
from dafoam_bc.quantities.walls import faces_along, main_direction, wall_line

ENDS = {"separation": SEPARATION, "reattachment": REATTACHMENT}
KEYS_OF = {
    "force": ("direction", "speed", "area", "follow_inflow"),
    "moment": ("about", "direction", "speed", "area", "length", "follow_inflow"),
    **dict.fromkeys(ENDS, ("direction", "side", "origin", "length")),
    "pressure-drop": ("to", "points", "speed", "follow_inflow"),
    "total-pressure-drop": ("to", "speed", "follow_inflow"),
    "flow-rate": (),
    "formula": ("formula",),
}
"""Each kind, with the keys that it alone takes."""
_LEAK = 1e-6
"""Of what the top speed would carry through a patch. A smaller flux is none."""
_LEAST_NET = 0.01
"""Of the flux through patches either way. A mean by a smaller net flux means nothing."""


@dataclass(frozen=True, kw_only=True)
class QuantitySpec:
    """The keys of one quantity. docs/quantities.md says what each means."""

    name: str
    kind: str
    patch: Sequence[str] = ()
    to: Sequence[str] = ()
    points: Sequence[Sequence[float]] | None = None
    direction: Sequence[float] | None = None
    side: Sequence[float] | None = None
    about: Sequence[float] | None = None
    origin: float | None = None
    length: float | None = None
    speed: float | None = None
    area: float | None = None
    follow_inflow: bool = False
    formula: str | None = None
    measured: float | None = None
    sigma: float | None = None
    held_out: bool = False
    guessed: bool = False

    @property
    def is_fitted(self) -> bool:
        return self.measured is not None and not self.held_out


@dataclass(frozen=True)
class Quantity:
    """The `operator` has one value, in this `unit`. `point` (3,) is the middle of its patches.

    `density` is the one that it was built with. `parts` are those that a formula refers to.
    """

    wanted: QuantitySpec
    operator: Operator
    unit: str
    point: np.ndarray
    density: float | None = None
    parts: tuple["Quantity", ...] = ()

    @property
    def expression(self) -> Expression:
        """A formula's, whose inputs are its `parts`."""
        return self.operator.addends[0].expression

    def __call__(self, flow: Flow, conditions: Conditions = UNCHANGED) -> float:
        """Its value, or NaN if the flow has none."""
        return float(self.operator.under(conditions)(flow, absent=np.nan)[0])

    def jump(self, jumps: Jumps, value: float) -> float:
        """What the mesh's error is a share of, where the quantity has this `value`.

        For a position that is the spacing of the wall's faces. Otherwise it is the jumps of the
        pressures that are summed, taken as independent, with any 2k/3 that is taken off them. A
        total pressure has those of its velocities too. A formula has its parts', to first order.
        """
        if self.wanted.kind in ENDS:
            positions = np.sort(self.operator.positions)
            middles = (positions[1:] + positions[:-1]) / 2
            return float(np.interp(value, middles, np.diff(positions)))
        errors: dict[str | None, Any] = {}
        for slope, each in self._slopes(jumps.flow):
            if each.wanted.kind in ENDS:
                cause, error = each.wanted.name, each.jump(jumps, each.operator(jumps.flow)[0])
                errors[cause] = errors.get(cause, 0) + slope * error
            else:  # these share the cells, so that their errors may cancel
                errors[None] = errors.get(None, 0) + slope * each._errors_in_cells(jumps)
        return float(np.linalg.norm(np.hstack(list(errors.values()))))

    def _slopes(self, flow: Flow) -> Iterator[tuple[float, "Quantity"]]:
        """Its derivative by each quantity that it is made of in the end, which may be itself."""
        if not self.parts:
            yield 1.0, self
            return
        inputs = np.concatenate([each.operator(flow) for each in self.parts])
        slopes = self.expression.jacobian(inputs).toarray()[0]
        for outer, part in zip(slopes, self.parts, strict=True):
            yield from ((outer * inner, each) for inner, each in part._slopes(flow))

    def _errors_in_cells(self, jumps: Jumps) -> np.ndarray:
        """What each jump in `Flow.in_cells` would add, and then what 2k/3 adds."""
        row = Flow(self.operator.jacobian(jumps.flow).toarray()[0], jumps.flow.cell_count)
        if self.wanted.kind != "total-pressure-drop":
            row.U[:] = 0
        turbulent = self(jumps.flow) - self(jumps.flow, Conditions(energy=0.0))
        return np.append(row.vector * jumps.in_cells.vector, turbulent)


@contextmanager
def blamed(name: str) -> Iterator[None]:
    """Put a quantity's name before the faults that are raised inside."""
    try:
        yield
    except InputError as error:
        where = f"The study's quantity '{printable(name)}'"
        raise InputError(*(f"{where}: {fault}" for fault in error.faults)) from None


def build_quantity(wanted: QuantitySpec, prober: Prober, density: float | None = None) -> Quantity:
    """Find the patches of one that is no formula, and build it. A `density` gives N or Pa."""
    with blamed(wanted.name):
        return replace(_built(wanted, prober, density), density=density)


def _built(wanted: QuantitySpec, prober: Prober, density: float | None) -> Quantity:
    if wanted.kind == "pressure-drop":
        return _pressure_drop(wanted, prober, density)
    if wanted.kind == "total-pressure-drop":
        return _total_pressure_drop(wanted, prober, density)
    case = prober.case
    mesh = prober.mesh
    patches = _named(prober.case, wanted.patch)
    if wanted.kind == "flow-rate":
        patches = patches or openings(case)[1]
    if not patches:
        raise InputError(f"`patch` is missing. The mesh has {_names(mesh.patches)}.")
    faces = mesh.faces_of(patches)
    point = mesh.face_centres[faces].mean(axis=0)
    if wanted.kind == "flow-rate":
        return Quantity(wanted, _one_value(integrals.flow_rate(case, patches)), "m3/s", point)

    if others := [each for each in patches if not each.is_wall]:
        walls = _names([each for each in mesh.patches if each.is_wall]) or "none"
        raise InputError(f"{_names(others)} is no wall. Choose from the walls: {walls}.")
    direction = _unit(wanted.direction or main_direction(mesh, case.values("U")))
    if wanted.kind in ENDS:
        operator = _bubble_end(wanted, prober, faces, direction)
        return Quantity(wanted, operator, "" if wanted.length else "m", point)
    if wanted.kind == "moment":
        scale, unit = _scale(wanted, density, ("m5/s2", "N m"))
        load = integrals.moment(prober, patches, np.array(wanted.about, float))
    else:
        scale, unit = _scale(wanted, density, ("m4/s2", "N"))
        load = integrals.force(prober, patches)
    if wanted.follow_inflow:
        operator = _one_value(load.mixed(scale * np.eye(3)), wanted)
        operator = replace(operator, turning=np.zeros(1, int), directions=direction[None])
    else:
        operator = _one_value(load.mixed(scale * direction[None]))
    return Quantity(wanted, operator, unit, point)


def _bubble_end(
    wanted: QuantitySpec, prober: Prober, faces: np.ndarray, direction: np.ndarray
) -> Operator:
    faces = faces_along(prober.mesh, faces, direction, _unit(wanted.side) if wanted.side else None)
    if len(faces) < 2 or len((line := wall_line(prober, faces, direction)).positions) < 2:
        raise InputError("its wall does not lie along the flow. Set `direction` or `side`.")
    positions = (line.positions - (wanted.origin or 0)) / (wanted.length or 1)
    bubbles = np.array([[0, len(positions), ENDS[wanted.kind]]])
    return replace(_one_value(line.friction), bubbles=bubbles, positions=positions)


def _pressure_drop(wanted: QuantitySpec, prober: Prober, density: float | None) -> Quantity:
    case = prober.case
    mesh = prober.mesh
    if wanted.points:
        points = np.array(wanted.points, float)
        if lost := [each.tolist() for each in points if not prober.has_pressure_at(each)]:
            raise InputError(f"the point {lost[0]} is neither in the fluid nor on a wall. Move it.")
        ends = [prober.pressure_at(each) for each in points]
        point = points[0]
    else:
        patches, to = _both_ends(wanted, case)
        if not (patches and to) or any(each.kind in COUPLED for each in patches + to):
            raise InputError(
                "a pressure drop needs two `points`, or a `patch` and a `to` that are not "
                "periodic. In a periodic case, ask for the force on the walls."
            )
        ends = [integrals.mean_pressure(case, each) for each in (patches, to)]
        point = mesh.face_centres[mesh.faces_of(patches)].mean(axis=0)
    scale, unit = _scale(wanted, density, ("m2/s2", "Pa"))
    drop = Channels.joined(ends).mixed([[scale, -scale]])
    return Quantity(wanted, _one_value(drop, wanted), unit, point)


def _total_pressure_drop(wanted: QuantitySpec, prober: Prober, density: float | None) -> Quantity:
    case = prober.case
    ends = _both_ends(wanted, case)
    for patches in ends:
        if not patches or any(each.kind in COUPLED for each in patches):
            raise InputError(
                "a loss of total pressure needs a `patch` and a `to` that are not periodic. "
                "In a periodic case, ask for the force on the walls."
            )
        fluxes = np.concatenate([integrals.fluxes_through(case, each) for each in patches])
        if abs(fluxes.sum()) <= max(_LEAST_NET * np.abs(fluxes).sum(), _leak(case, patches)):
            raise InputError(
                f"next to no net flow passes {_names(patches)}, so a mean by mass flow has no "
                "value there. Name inlets in `patch`, and outlets in `to`."
            )
    scale, unit = _scale(wanted, density, ("m2/s2", "Pa"))
    means = Operator.joined([integrals.mean_total_pressure(prober, each) for each in ends])
    factor = _one_value(Channels.of(sparse.csr_array((1, len(case.flow.in_cells))), scale), wanted)
    high, low, per_unit = map(Expression.inputs, range(3))
    operator = Operator.of_expression((high - low) * per_unit, Operator.joined([means, factor]))
    point = case.mesh.face_centres[case.mesh.faces_of(ends[0])].mean(axis=0)
    return Quantity(wanted, operator, unit, point)


def _both_ends(wanted: QuantitySpec, case: Case) -> tuple[list[Patch], list[Patch]]:
    """The patches that a drop is from, and those that it is to."""
    inlets, outlets = openings(case)
    return _named(case, wanted.patch) or inlets, _named(case, wanted.to) or outlets


def _scale(
    wanted: QuantitySpec, density: float | None, units: tuple[str, str]
) -> tuple[float, str]:
    """The factor on a value over density, and its unit: a coefficient's, or one of `units`."""
    if wanted.speed:
        return 2 / (wanted.speed**2 * (wanted.area or 1) * (wanted.length or 1)), ""
    return (density, units[1]) if density else (1.0, units[0])


def openings(case: Case) -> tuple[list[Patch], list[Patch]]:
    """The patches through which the baseline's flow enters, and those through which it leaves."""
    fluxes = {
        patch: integrals.outflow(case, patch)
        for patch in case.mesh.patches
        if patch.size and not patch.is_wall and patch.kind not in (*COUPLED, *DROPPED)
    }
    return (
        [patch for patch, flux in fluxes.items() if flux < -_leak(case, [patch])],
        [patch for patch, flux in fluxes.items() if flux > _leak(case, [patch])],
    )


def _leak(case: Case, patches: list[Patch]) -> float:
    """The flux through patches that counts as none."""
    areas = case.mesh.face_areas[case.mesh.faces_of(patches)]
    return float(_LEAK * np.abs(case.values("U")).max() * np.abs(areas).sum())


def _one_value(channels: Channels, wanted: QuantitySpec | None = None) -> Operator:
    """If it is `wanted` as a coefficient that follows the inflow, it goes by the inflow's speed."""
    follows = wanted is not None and wanted.follow_inflow and wanted.speed
    coefficients = np.array([0] if follows else [], int)
    return Operator(channels, np.zeros(1, int), np.zeros(1, bool), coefficients=coefficients)


def _unit(vector: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.asarray(vector, float) / np.linalg.norm(vector)


def _named(case: Case, names: Sequence[str]) -> list[Patch]:
    """The patches with these names, or in these groups."""
    patches = [patch for patch in case.mesh.patches if patch.size and patch.kind not in DROPPED]
    for name in names:
        if not any(name in (each.name, *each.groups) for each in patches):
            known = [each.name for each in patches]
            raise InputError(f"the mesh has no patch '{name}'. {nearest(name, known)}")
    return [each for each in patches if {each.name, *each.groups} & set(names)]


def _names(patches: Sequence[Patch]) -> str:
    return ", ".join(patch.name for patch in patches)

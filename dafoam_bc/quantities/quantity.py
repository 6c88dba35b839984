"""A study's [[quantities]], each as an operator on the flow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dafoam_bc.errors import InputError, nearest
from dafoam_bc.foam.case.case import Case
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import COUPLED, DROPPED, Patch
from dafoam_bc.observations.bubbles import REATTACHMENT, SEPARATION
from dafoam_bc.observations.channels import UNCHANGED, Channels, Conditions
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.prober import Prober
from dafoam_bc.quantities import integrals
from dafoam_bc.quantities.walls import faces_along, main_direction, wall_line

ENDS = {"separation": SEPARATION, "reattachment": REATTACHMENT}
KEYS_OF = {
    "force": ("direction", "speed", "area", "follow_inflow"),
    **dict.fromkeys(ENDS, ("direction", "side", "origin", "length")),
    "pressure-drop": ("to", "points", "speed", "follow_inflow"),
    "flow-rate": (),
}
"""Each kind, with the keys that it alone takes."""
_LEAK = 1e-6
"""Of what the top speed would carry through a patch. A smaller flux is none."""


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
    origin: float | None = None
    length: float | None = None
    speed: float | None = None
    area: float | None = None
    follow_inflow: bool = False
    measured: float | None = None
    sigma: float | None = None
    held_out: bool = False

    @property
    def is_fitted(self) -> bool:
        return self.measured is not None and not self.held_out


@dataclass(frozen=True)
class Quantity:
    """The `operator` has one value, in this `unit`. `point` (3,) is the middle of its patches.

    `density` is the one that it was built with.
    """

    wanted: QuantitySpec
    operator: Operator
    unit: str
    point: np.ndarray
    density: float | None = None

    def __call__(self, flow: Flow, conditions: Conditions = UNCHANGED) -> float:
        """Its value, or NaN if the flow has none."""
        return float(self.operator.under(conditions)(flow, absent=np.nan)[0])

    def jump(self, jumps: Jumps, value: float) -> float:
        """What the mesh's error is a share of, where the quantity has this `value`.

        For a position that is the spacing of the wall's faces. Otherwise it is the jumps of the
        pressures that are summed, taken as independent, with any 2k/3 that is taken off them.
        """
        if self.wanted.kind in ENDS:
            positions = np.sort(self.operator.positions)
            middles = (positions[1:] + positions[:-1]) / 2
            return float(np.interp(value, middles, np.diff(positions)))
        row = Flow(self.operator.jacobian(jumps.flow).toarray()[0], jumps.flow.cell_count)
        turbulent = self(jumps.flow) - self(jumps.flow, Conditions(energy=0.0))
        return float(np.linalg.norm(np.append(row.p * jumps.in_cells.p, turbulent)))


def build_quantity(wanted: QuantitySpec, prober: Prober, density: float | None = None) -> Quantity:
    """Find a quantity's patches, and build it. With a `density`, it is in N or Pa."""
    try:
        return replace(_built(wanted, prober, density), density=density)
    except InputError as error:
        where = f"The study's quantity '{wanted.name}'"
        raise InputError(*(f"{where}: {fault}" for fault in error.faults)) from None


def _built(wanted: QuantitySpec, prober: Prober, density: float | None) -> Quantity:
    if wanted.kind == "pressure-drop":
        return _pressure_drop(wanted, prober, density)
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
    scale, unit = _scale(wanted, density, ("m4/s2", "N"))
    force = integrals.force(prober, patches)
    if wanted.follow_inflow:
        operator = _one_value(force.mixed(scale * np.eye(3)), wanted)
        operator = replace(operator, turning=np.zeros(1, int), directions=direction[None])
    else:
        operator = _one_value(force.mixed(scale * direction[None]))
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
        inlets, outlets = openings(case)
        patches = _named(case, wanted.patch) or inlets
        to = _named(case, wanted.to) or outlets
        if not (patches and to) or any(each.kind in COUPLED for each in patches + to):
            raise InputError(
                "a pressure drop needs two `points`, or a `patch` and a `to` that are not "
                "periodic. In a periodic case, ask for the force on the walls."
            )
        ends = [integrals.mean_pressure(prober, each) for each in (patches, to)]
        point = mesh.face_centres[mesh.faces_of(patches)].mean(axis=0)
    scale, unit = _scale(wanted, density, ("m2/s2", "Pa"))
    drop = Channels.joined(ends).mixed([[scale, -scale]])
    return Quantity(wanted, _one_value(drop, wanted), unit, point)


def _scale(
    wanted: QuantitySpec, density: float | None, units: tuple[str, str]
) -> tuple[float, str]:
    """The factor on a value over density, and its unit: a coefficient's, or one of `units`."""
    if wanted.speed:
        return 2 / (wanted.speed**2 * (wanted.area or 1)), ""
    return (density, units[1]) if density else (1.0, units[0])


def openings(case: Case) -> tuple[list[Patch], list[Patch]]:
    """The patches through which the baseline's flow enters, and those through which it leaves."""
    fluxes = {
        patch: integrals.outflow(case, patch)
        for patch in case.mesh.patches
        if patch.size and not patch.is_wall and patch.kind not in (*COUPLED, *DROPPED)
    }
    speed = np.abs(case.values("U")).max()
    least = {p: _LEAK * speed * np.abs(case.mesh.face_areas[p.faces]).sum() for p in fluxes}
    return (
        [patch for patch, flux in fluxes.items() if flux < -least[patch]],
        [patch for patch, flux in fluxes.items() if flux > least[patch]],
    )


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

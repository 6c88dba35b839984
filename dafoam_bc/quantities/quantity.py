"""A study's [[quantities]], each as an operator on the flow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dafoam_bc.errors import InputError, nearest
from dafoam_bc.foam.case.case import Case
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import COUPLED, DROPPED, Patch
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.probing import Prober
from dafoam_bc.observations.walls.bubbles import REATTACHMENT, SEPARATION
from dafoam_bc.quantities import integrals
from dafoam_bc.quantities.walls import faces_along, main_direction, wall_line

ENDS = {"separation": SEPARATION, "reattachment": REATTACHMENT}
KEYS_OF = {
    "force": ("direction", "speed", "area"),
    **dict.fromkeys(ENDS, ("direction", "side", "origin", "length")),
    "pressure-drop": ("to", "speed"),
    "flow-rate": (),
}
"""Each kind, with the keys that it alone takes."""
_LEAK = 1e-6
"""Of what the top speed would carry through a patch. A smaller flux is none."""


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """The keys of one quantity. docs/quantities.md says what each means."""

    name: str
    kind: str
    patch: Sequence[str] = ()
    to: Sequence[str] = ()
    direction: Sequence[float] | None = None
    side: Sequence[float] | None = None
    origin: float | None = None
    length: float | None = None
    speed: float | None = None
    area: float | None = None
    measured: float | None = None
    sigma: float | None = None
    held_out: bool = False

    @property
    def is_fitted(self) -> bool:
        return self.measured is not None and not self.held_out


@dataclass(frozen=True)
class Quantity:
    """The `operator` has one value, in this `unit`. `point` (3,) is the middle of its patches."""

    wanted: Wanted
    operator: Operator
    unit: str
    point: np.ndarray

    def __call__(self, flow: Flow) -> float:
        """Its value, or NaN if the flow has none."""
        return float(self.operator(flow, absent=np.nan)[0])


def build_quantity(wanted: Wanted, prober: Prober, density: float | None = None) -> Quantity:
    """Find a quantity's patches, and build it. With a `density`, it is in N or Pa."""
    try:
        return _built(wanted, prober, density)
    except InputError as error:
        where = f"The study's quantity '{wanted.name}'"
        raise InputError(*(f"{where}: {fault}" for fault in error.faults)) from None


def _built(wanted: Wanted, prober: Prober, density: float | None) -> Quantity:
    case, mesh, kind = prober.case, prober.mesh, wanted.kind
    inlets, outlets = openings(case)
    if kind == "pressure-drop":
        patches, to = _named(case, wanted.patch) or inlets, _named(case, wanted.to) or outlets
        if not (patches and to) or any(each.kind in COUPLED for each in patches + to):
            raise InputError(
                "a pressure drop needs a `patch` and a `to` that are not periodic. In a periodic "
                "case, ask for the force on the walls."
            )
    else:
        patches = _named(case, wanted.patch) or (outlets if kind == "flow-rate" else [])
    if not patches:
        raise InputError(f"`patch` is missing. The mesh has {_names(mesh.patches)}.")
    if kind in (*ENDS, "force") and (others := [each for each in patches if not each.is_wall]):
        walls = _names([each for each in mesh.patches if each.is_wall]) or "none"
        raise InputError(f"{_names(others)} is no wall. Choose from the walls: {walls}.")
    faces = mesh.faces_of(patches)
    point = mesh.face_centres[faces].mean(axis=0)
    direction = _unit(wanted.direction or main_direction(mesh, case.values("U")))
    if kind in ENDS:
        faces = faces_along(mesh, faces, direction, _unit(wanted.side) if wanted.side else None)
        if len(faces) < 2:
            raise InputError("its wall does not lie along the flow. Set `direction` or `side`.")
        line = wall_line(prober, faces, direction)
        positions = (line.positions - (wanted.origin or 0)) / (wanted.length or 1)
        bubble = np.array([[0, len(positions), ENDS[kind]]])
        operator = Operator(line.friction, line.offset, *_one_value(), bubble, positions)
        return Quantity(wanted, operator, "" if wanted.length else "m", point)

    if kind == "force":
        (row, offset), units = integrals.force(prober, patches, direction), ("m4/s2", "N")
    elif kind == "pressure-drop":
        high, low = (integrals.mean_pressure(case, each) for each in (patches, to))
        row, offset, units = high[0] - low[0], high[1] - low[1], ("m2/s2", "Pa")
    else:
        (row, offset), units, density = integrals.flow_rate(case, patches), ("m3/s", ""), None
    scale, unit = density or 1.0, units[bool(density)]
    if wanted.speed:
        scale, unit = 2 / (wanted.speed**2 * (wanted.area or 1)), ""
    matrix = sparse.csr_array(scale * row[None])
    return Quantity(
        wanted, Operator(matrix, np.array([scale * offset]), *_one_value()), unit, point
    )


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


def _one_value() -> tuple[np.ndarray, np.ndarray]:
    return np.zeros(1, int), np.zeros(1, bool)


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

"""The inflow as an unknown: each given velocity U becomes exp(speed_sigma w) R U.

R turns it by angle_sigma w about each axis that the mesh leaves room for: one in 2-D, two in 3-D.
Given velocities are those of `foam/equations/inlets.py`, and the `Ubar` of a driving force.

The turbulence keeps its intensity and its lengths: nut goes with the speed, and k with its square.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from dafoam_bc.errors import InputError, nearest
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import is_rough
from dafoam_bc.foam.equations import inlets
from dafoam_bc.foam.equations.inlets import Given, given_velocities
from dafoam_bc.foam.equations.patch_rules import where_given
from dafoam_bc.foam.io.fields import CellField
from dafoam_bc.foam.solve.inputs import MemberInputs, PatchVelocity
from dafoam_bc.foam.sources.entries import driven_velocities
from dafoam_bc.linear_flow.grid import boundary_patches
from dafoam_bc.mesh.directions import dropped_directions
from dafoam_bc.mesh.periodicity import couplings
from dafoam_bc.mesh.polymesh import WEDGE
from dafoam_bc.observations.channels import UNCHANGED, Conditions
from dafoam_bc.observations.prober import Prober
from dafoam_bc.unknowns.unknown import NutPrior

SCALED = ("nut", "boundary_nut", "force")
"""The inputs of `linear_flow` that go with the turbulence."""
_SMOOTH_WALL = 0.75
_STEEPEST = 4
"""On a smooth wall nu + nut goes with this power of the speed: Blasius's, and the log law's from
y+ = 30 to 1,000 within 0.06. That of nut alone is larger, and is limited where nut is small."""
_ONE_WAY = 0.5
"""The least length of the inflow's mean direction. With less, it has no angle to speak of."""
_STEP = 1e-6
"""In a coefficient, for central differences of a 3 by 3 matrix."""


@dataclass(frozen=True, eq=False)
class Inflow:
    """An `Entering` unknown. `terms.inflow_terms` gives its maps.

    Attributes:
        rates: (m, 4). Row i is what coefficient i adds to log speed, and to the rotation vector.
        speed: (1,), the baseline's mean, in m/s.
        velocities: (faces, 3), the baseline's on the patches, one after another.
        entries: "patches" has each one's name, key, first face and size; "totals" the
            flow rate or mean of those that find their own profile; and "drives" each `Ubar`'s
            file, keys and value.
        powers: (3,), of the speed, for each of `SCALED`. Without them the turbulence stays.
        faces: (boundary faces,), the mesh's numbers for those of `linear_flow`'s boundary.
        face_powers: (boundary faces,), each one's factor on the power for "boundary_nut".
    """

    rates: np.ndarray
    speed: np.ndarray
    velocities: np.ndarray
    entries: dict[str, Any]
    powers: np.ndarray = field(default_factory=lambda: np.zeros(len(SCALED)))
    faces: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    face_powers: np.ndarray = field(default_factory=lambda: np.empty(0))

    @dataclass(frozen=True)
    class Options:
        speed_sigma: float = 0.05
        angle_sigma: float | None = None
        patches: list[str] | None = None

        def __post_init__(self) -> None:
            if not 0 <= self.speed_sigma <= 0.5:
                raise ValueError("`speed_sigma` is a share, from 0 to 0.5: write 5% as 0.05")
            if not 0 <= (self.angle_sigma or 0) <= 30:
                raise ValueError("`angle_sigma` is in degrees, from 0 to 30")
            if not (self.speed_sigma or self.angle_sigma):
                raise ValueError("both sigmas are zero: remove the table")

    @staticmethod
    def build(case: Case, options: Options, nut: NutPrior) -> dict[str, Any]:
        given = inflow_patches(case, options.patches)
        axes = turning_axes(case, given) if options.angle_sigma else np.empty((0, 3))
        if options.angle_sigma and not len(axes):
            raise InputError(
                f"{case.original}: the inflow has no angle that could change. It needs one main "
                "direction, an outlet, and no wedge, rotated pair, driving force or inlet that "
                "finds its own direction. Remove inflow.angle_sigma."
            )
        rates = [[options.speed_sigma, 0, 0, 0]] if options.speed_sigma else []
        rates += [[0, *np.radians(options.angle_sigma or 0) * axis] for axis in axes]
        share = _share_of_energy(case, given) if options.speed_sigma else 0.0
        return {
            # Values of nut that are known hold at any speed.
            "powers": share * np.array([0 if nut.options.known else 1, 1, 2]),
            "rates": np.array(rates, float),
            **on_patches(case, given),
        }

    @property
    def variances(self) -> np.ndarray:
        return np.sum(np.square(self.rates), axis=1)

    def numbers(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """The speed in m/s, and the turn about each axis in degrees, for coefficients (..., m)."""
        found = {}
        names = iter(("angle", "second_angle"))
        for rate, w in zip(self.rates, np.moveaxis(coefficients, -1, 0), strict=True):
            if rate[0]:
                found["speed"] = self.speed[0] * np.exp(rate[0] * w)
            else:
                found[next(names)] = np.degrees(np.linalg.norm(rate)) * w
        return found

    def scaled_inputs(self) -> dict[str, np.ndarray]:
        """The inputs that go with the speed, and its power: one, or one for each face."""
        powers = {name: power for name, power in zip(SCALED, self.powers, strict=True) if power}
        if "boundary_nut" in powers:
            powers["boundary_nut"] = powers["boundary_nut"] * np.asarray(self.face_powers)
        return powers

    def speed_and_turn(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        """The factor on the speed, and R (3, 3), for coefficients (m,)."""
        log_speed, *turn = coefficients @ self.rates
        return float(np.exp(log_speed)), Rotation.from_rotvec(turn).as_matrix()

    def fields(self, coefficients: np.ndarray, cells: slice) -> dict[str, CellField]:
        return {}

    def enter(self, coefficients: np.ndarray, member: MemberInputs) -> None:
        matrix = np.eye(3) + self.input(coefficients)
        speed, _ = self.speed_and_turn(coefficients)
        totals = self.entries.get("totals", {})  # which earlier releases did not store
        first = 0
        for name, key, start, size in self.entries["patches"]:
            values = self.velocities[first : first + size] @ matrix.T
            first += size
            total = speed * np.array(totals[name]) if name in totals else None
            member.inflow[name] = PatchVelocity(key, start, np.asarray(values), total)
        for file, keys, value in self.entries["drives"]:
            text: Any = "({} {} {})".format(*matrix @ value)
            member.amend(file, reduce(lambda inner, key: {key: inner}, keys[::-1], text))

    def input(self, coefficients: np.ndarray) -> np.ndarray:
        speed, turn = self.speed_and_turn(coefficients)
        return speed * turn - np.eye(3)

    def tangent(self, coefficients: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return (steps @ self._slopes(coefficients)).reshape(-1, 3, 3)

    def _slopes(self, w: np.ndarray) -> np.ndarray:
        """Those of the flattened input, (m, 9)."""
        nudges = _STEP * np.eye(len(w))
        changes = [self.input(w + nudge) - self.input(w - nudge) for nudge in nudges]
        return np.reshape(changes, (-1, 9)) / (2 * _STEP)


def on_patches(case: Case, given: Given) -> dict[str, Any]:
    """Those of an `Inflow`'s arrays that depend on the mesh."""
    drives = list(driven_velocities(case))
    velocities, areas = _on_faces(case, given)
    speed = areas @ np.linalg.norm(velocities, axis=1) if given else np.linalg.norm(drives[0][2])
    entries = {
        "patches": [[p.name, key, p.start, p.size] for p, (key, _) in given.items()],
        "totals": {
            patch.name: inlets.total(case, patch, *each).tolist()
            for patch, each in given.items()
            if each[0] in inlets.TOTALS
        },
        "drives": [[file, keys, value.tolist()] for file, keys, value in drives],
    }
    return {
        "faces": case.mesh.faces_of(boundary_patches(case.mesh)),
        "face_powers": _face_powers(case),
        "speed": np.array([speed]),
        "velocities": velocities if given else np.zeros((1, 3)),
        "entries": entries,
    }


def inflow_patches(case: Case, names: list[str] | None = None) -> Given:
    """The inlets of these names, or else the usual ones. Refuses a case with no inflow."""
    possible = inlets.inferable(case)
    known = [patch.name for patch in possible]
    if unknown := [name for name in names or [] if name not in known]:
        cure = nearest(unknown[0], known) if known else "Remove the key."
        cause = inlets.obstacles(case).get(unknown[0])
        raise InputError(
            f"inflow.patches: {cause} Take it out of the list."
            if cause
            else f"inflow.patches: {case.original} gives no U on '{unknown[0]}'. {cure}"
        )
    if names:
        return {patch: each for patch, each in possible.items() if patch.name in names}
    given = given_velocities(case)
    if not given and not any(driven_velocities(case)):
        raise InputError(
            f"{case.original} has no inflow to infer. {inlets.why_none(case)} Remove [inflow] from "
            "the study."
        )
    return given


def turning_axes(case: Case, given: Given) -> np.ndarray:
    """The axes (0 to 2, 3) that the inflow can turn about. For a flow along x: z, then y."""
    mesh = case.mesh
    velocities, areas = _on_faces(case, given)
    mean = areas @ velocities
    dropped = dropped_directions(mesh)
    is_wedge = any(patch.kind == WEDGE for patch in mesh.patches)
    is_round = is_wedge or any(each.turn.any() for each in couplings(mesh))
    is_bound = any(driven_velocities(case)) or not Prober(case).fixes_level_of_pressure()
    is_bound |= any(key in inlets.WITHOUT_ANGLE for key, _ in given.values())
    is_scattered = np.linalg.norm(mean) <= _ONE_WAY * areas @ np.linalg.norm(velocities, axis=1)
    if is_round or is_bound or is_scattered or len(dropped) > 1:
        return np.empty((0, 3))
    if len(dropped):
        return _forwards(dropped)
    along = mean / np.linalg.norm(mean)
    first = np.eye(3)[2 if abs(along[2]) < _ONE_WAY**0.5 else 1]
    first = first - along * (along @ first)
    return _forwards(np.array([first, np.cross(first, along)]) / np.linalg.norm(first))


def conditions_of(other: Case, case: Case, names: Collection[str]) -> Conditions:
    """How another case's inflow through the patches of these `names` differs from this case's."""
    means = []
    for each in (other, case):
        given = {p: entry for p, entry in inlets.inferable(each).items() if p.name in names}
        velocities, areas = _on_faces(each, given)
        means.append(areas @ velocities)
    speeds = np.linalg.norm(means, axis=1)
    if not speeds.all():
        return UNCHANGED
    turn = Rotation.align_vectors(*(means / speeds[:, None]))[0]
    return Conditions(speed=speeds[0] / speeds[1], turn=turn.as_matrix())


def _face_powers(case: Case) -> np.ndarray:
    """The power of the speed that nut goes with on each boundary face: 1, but on smooth walls."""
    powers = []
    for patch in boundary_patches(case.mesh):
        own = np.ones(patch.size)
        is_smooth_wall = patch.is_wall and not is_rough(case, patch)
        if is_smooth_wall and (nut := case.field("nut").on(patch)) is not None:
            with suppress(InputError):  # the fluid is not Newtonian
                share = nut / (case.viscosity + nut)
                own = _SMOOTH_WALL / np.maximum(share, _SMOOTH_WALL / _STEEPEST)
        powers.append(own)
    return np.concatenate([np.empty(0), *powers])


def _share_of_energy(case: Case, given: Given) -> float:
    """That of these patches, in the kinetic energy that all given velocities carry."""

    def energy(patches: Given) -> float:
        areas = np.linalg.norm(case.mesh.face_areas[case.mesh.faces_of(list(patches))], axis=1)
        return float(areas @ np.linalg.norm(_on_faces(case, patches)[0], axis=1) ** 3)

    return energy(given) / energy(given_velocities(case) | given) if given else 1.0


def _forwards(axes: np.ndarray) -> np.ndarray:
    """Flip the axes whose largest component is negative."""
    return axes * np.sign(np.take_along_axis(axes, np.abs(axes).argmax(1, keepdims=True), 1))


def _on_faces(case: Case, given: Given) -> tuple[np.ndarray, np.ndarray]:
    """The velocities (faces, 3), and each face's share of the area on which they hold."""
    areas = np.linalg.norm(case.mesh.face_areas[case.mesh.faces_of(list(given))], axis=1)
    holds = [where_given(case, patch, key) for patch, (key, _) in given.items()]
    if any(each.any() for each in holds):
        areas = np.where(np.concatenate(holds), areas, 0.0)
    velocities = np.vstack([np.empty((0, 3)), *(each for _, each in given.values())])
    return velocities, areas / (areas.sum() or 1)

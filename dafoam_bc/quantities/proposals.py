"""The quantities that fit a case, judged from its baseline."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.equations.inlets import given_velocities
from dafoam_bc.mesh.directions import solved_directions, vector_axes
from dafoam_bc.mesh.polymesh import Patch
from dafoam_bc.observations.bubbles import bubble_end
from dafoam_bc.observations.prober import Prober
from dafoam_bc.quantities.formulas import build_quantities
from dafoam_bc.quantities.quantity import ENDS, QuantitySpec, openings
from dafoam_bc.quantities.walls import faces_along, main_direction, sides, steps_down, wall_line

Keys = dict[str, Any]
_MOST_WALLS = 6
"""The largest. A case with more has too many to guess which matter."""
_MOST_OUTLETS = 12
"""Each gets two tables in the study, which should stay easy to read."""
_LEAST_STATIONS = 3
"""Of reversed flow. Fewer are a corner's eddy that the mesh does not resolve."""
_SHORTEST = 0.005
"""Of its wall's length. A shorter bubble, as at the nose of a plate, is of no interest."""
_NEAR_AN_EDGE = 0.5
"""Of a bubble's length. One that starts so soon after a step left from the step's edge."""


def proposed_quantities(
    prober: Prober, length: float | None = None, speed: float | None = None
) -> list[Keys]:
    """The [[quantities]] tables to start from.

    With a reference `length` in m and `speed` in m/s, the forces on a 2-D body are coefficients.
    With a `speed`, so is the loss of total pressure.
    """
    case = prober.case
    mesh = prober.mesh
    direction = main_direction(mesh, case.values("U"))
    found = list[Keys]()
    walls = [patch for patch in mesh.patches if patch.is_wall and patch.size]
    walls.sort(key=lambda patch: -np.abs(mesh.face_areas[patch.faces]).sum())
    # A mean across a wall says little of a bubble in 3-D.
    for wall in walls[:_MOST_WALLS] if len(solved_directions(mesh)) == 2 else ():
        with suppress(InputError):  # it slips
            found += _bubbles(prober, wall, direction)
    if bodies := [wall for wall in walls if _is_body(prober, wall, direction)]:
        found += _forces(prober, bodies, length, speed)
    elif all(ends := openings(case)):
        inlets, outlets = map(_named, ends)
        found += [
            {"name": "pressure drop", "kind": "pressure-drop", "patch": inlets, "to": outlets}
        ]
        if len(ends[1]) > 1:
            loss = {"name": "loss", "kind": "total-pressure-drop", "patch": inlets, "to": outlets}
            found += [loss | ({"speed": speed} if speed else {}), *_split(ends[1])]
    elif walls:
        found.append({"name": "drag", "kind": "force", "patch": _named(walls)})
    return _those_that_can_be_built(list(_distinct(found)), prober)


def _split(outlets: list[Patch]) -> Iterator[Keys]:
    """The flow through each outlet, and its share of that through all."""
    names = [each.name for each in outlets[:_MOST_OUTLETS]]
    for name in names:
        yield {"name": f"flow through {name}", "kind": "flow-rate", "patch": name}
    yield {"name": "total flow", "kind": "flow-rate", "patch": _named(outlets)}
    for name in names:
        formula = f"{{flow through {name}}} / {{total flow}}"
        yield {"name": f"share of {name}", "kind": "formula", "formula": formula}


def _bubbles(prober: Prober, wall: Patch, direction: np.ndarray) -> Iterator[Keys]:
    mesh = prober.mesh
    faces = prober.mesh.faces_of([wall])
    for side in sides(mesh, faces, direction):
        if len(along := faces_along(mesh, faces, direction, side)) < _LEAST_STATIONS:
            continue
        line = wall_line(prober, along, direction)
        friction = line(prober.case.flow)[1]
        if np.count_nonzero(friction < 0) < _LEAST_STATIONS:
            continue
        ends = {kind: bubble_end(friction, line.positions, end) for kind, end in ENDS.items()}
        start, stop = (each.position * direction.sum() for each in ends.values())
        if stop - start < _SHORTEST * np.ptp(line.positions):
            continue
        edges = mesh.face_centres[steps_down(mesh, prober.walls, direction)] @ direction
        if ((start - _NEAR_AN_EDGE * (stop - start) <= edges) & (edges <= start)).any():
            del ends["separation"]
        elif not ends["separation"].exists:  # the flow divides at a nose, and never left the wall
            continue
        for kind in (kind for kind, found in ends.items() if found.exists):
            keys = {"name": kind, "kind": kind, "patch": wall.name}
            yield keys | ({} if side is None else {"side": side.tolist()})


def _is_body(prober: Prober, wall: Patch, direction: np.ndarray) -> bool:
    """Whether the fluid meets a wall from the front and from behind, short of the mesh's ends."""
    mesh = prober.mesh
    areas = mesh.face_areas[wall.faces] @ direction
    along = mesh.face_centres @ direction
    front = areas[areas > 0].sum()
    back = -areas[areas < 0].sum()
    own = along[wall.faces]
    margin = 0.05 * np.ptp(along)
    is_inside = along.min() + margin < own.min() and own.max() < along.max() - margin
    return bool(is_inside and min(front, back) > max(front, back) / 2)


def _forces(
    prober: Prober, bodies: list[Patch], length: float | None, speed: float | None
) -> Iterator[Keys]:
    """Drag along the stream that enters and, in 2-D, lift across it."""
    case = prober.case
    mesh = prober.mesh
    given = given_velocities(case)
    stream = mesh.volumes @ case.values("U")
    if given and (mean := np.vstack([values for _, values in given.values()]).mean(axis=0)).any():
        stream = mean
    more: Keys = {"follow_inflow": True} if given else {}
    directions = {"drag": stream / np.linalg.norm(stream)}
    if len(plane := vector_axes(mesh)) == 2:
        lift = np.cross(np.cross(*plane), directions["drag"])
        directions["lift"] = lift * np.sign(lift[np.abs(lift).argmax()])
        if length and speed:
            span = np.ptp(mesh.points @ np.cross(*plane))
            more |= {"speed": speed, "area": float(f"{length * span:.6g}")}
    for name, direction in directions.items():
        keys = {"name": name, "kind": "force", "patch": _named(bodies)}
        yield keys | {"direction": (direction.round(4) + 0.0).tolist()} | more


def _named(patches: list[Patch]) -> str | list[str]:
    return patches[0].name if len(patches) == 1 else [patch.name for patch in patches]


def _distinct(found: list[Keys]) -> Iterator[Keys]:
    """Add the patch, and then a number, to names that come more than once."""
    names = [keys["name"] for keys in found]
    seen = []
    for keys in found:
        name = keys["name"]
        if names.count(name) > 1:
            name += f" on {keys['patch']}"
        seen.append(name)
        count = seen.count(name)
        yield keys | {"name": f"{name} {count}" if count > 1 else name}


def _those_that_can_be_built(found: list[Keys], prober: Prober) -> list[Keys]:
    wanted = []
    for keys in found:
        lists = {key: np.atleast_1d(keys[key]).tolist() for key in ("patch", "to") if key in keys}
        wanted.append(QuantitySpec(**keys | lists))
    built = {each.wanted.name for each in build_quantities(wanted, prober, None, Faults())}
    return [keys for keys in found if keys["name"] in built]

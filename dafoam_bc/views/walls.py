"""The walls that curves of pressure and friction are drawn along."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dafoam_bc.errors import InputError
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.numerals import written
from dafoam_bc.observations.channels import UNCHANGED, Conditions
from dafoam_bc.observations.jumps import Jumps, jumps_between
from dafoam_bc.observations.kinds import ON_WALLS
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.quantities.walls import WallLine, faces_along, sides, wall_line
from dafoam_bc.views.framing import Framing, is_three_dimensional

_USUAL_WALLS, _MOST_WALLS = 3, 12
"""Rows of their figure. Only walls that were measured take it beyond the usual."""
_LEAST_STATIONS = 5
"""The points that make a curve."""
_ROUNDING = 1e-5
"""Of a wall's length. A shorter gap or overlap between its faces is none."""
_HIGHEST_STAIR = 2
"""Times the length of two faces. A wall that shifts by more between them is another wall."""


class Stretch(NamedTuple):
    """The `faces` of a `patch` that make one curve, along the axis `direction` (3,)."""

    patch: str
    name: str
    faces: np.ndarray
    direction: np.ndarray


class Curve(NamedTuple):
    """A wall's `line` along an `axis`. `pieces` (stations,) steps up or down at each break."""

    name: str
    line: WallLine
    axis: int
    pieces: np.ndarray

    def jumps(self, jumps: Jumps) -> np.ndarray:
        """The line's, (2, stations), less those across its openings."""
        friction = self.line.friction(jumps.flow)
        first = np.flatnonzero(np.diff(self.pieces) == 0)
        return np.array([self.line.jumps(jumps)[0], jumps_between(friction, first, first + 1)])


@dataclass(frozen=True)
class Walls:
    """The `curves` along walls that the report draws, and the `axis` of the main flow.

    `of_values` (values,) numbers the curve that each measured value lies on, or is -1.
    """

    curves: list[Curve]
    axis: int
    of_values: np.ndarray

    def __call__(self, flow: Flow, conditions: Conditions = UNCHANGED) -> np.ndarray:
        """The pressure and the friction at all their stations, (2, stations)."""
        return np.hstack([np.empty((2, 0)), *(each.line(flow, conditions) for each in self.curves)])

    def jumps(self, jumps: Jumps) -> np.ndarray:
        """Likewise their jumps between neighbours."""
        return np.hstack([np.empty((2, 0)), *(each.jumps(jumps) for each in self.curves)])

    def arrays(self) -> dict[str, np.ndarray]:
        curves = self.curves
        positions = [each.line.positions for each in curves]
        return {
            "wall_names": np.array([each.name for each in curves], str),
            "wall_axes": np.array([each.axis for each in curves], int),
            "wall_positions": np.concatenate([np.empty(0), *positions]),
            "wall_pieces": np.concatenate([np.empty(0, int), *(each.pieces for each in curves)]),
            "wall_numbers": np.repeat(np.arange(len(positions)), [len(x) for x in positions] or 0),
            "wall_axis": np.array(self.axis),
            "wall_of_values": self.of_values,
        }


def walls_within(
    prober: Prober, measured: Measurements, framing: Framing, named: Collection[str]
) -> Walls:
    """Choose walls: all that have measurements, then the patches `named`, then the longest.

    Round a 3-D body there are none, as a mean across a wall says little there.
    """
    is_on_wall = np.isin(measured.kinds, ON_WALLS)
    nearest_faces = np.full(len(measured), -1)
    if is_on_wall.any():
        points = prober.locator.flattened(measured.points[is_on_wall])
        nearest_faces[is_on_wall] = prober.locator.nearest_faces(points, prober.walls)[0]

    def is_measured(stretch: Stretch) -> bool:
        return bool(np.isin(nearest_faces, stretch.faces).any())

    def rank(stretch: Stretch) -> tuple[bool, bool, int]:
        return is_measured(stretch), stretch.patch in named, len(stretch.faces)

    candidates = [] if len(framing.bodies) else list(_along_the_flow(prober.mesh, framing))
    candidates.sort(key=rank, reverse=True)
    first = [each for each in candidates if is_measured(each)]
    if is_on_wall.any() and not is_three_dimensional(prober.mesh):
        first += filter(is_measured, _across_the_flow(prober, framing.stream))
    others = [each for each in candidates if not is_measured(each)]

    curves: list[Curve] = []
    of_values = np.full(len(measured), -1)
    for stretch in (first + others)[: np.clip(len(first), _USUAL_WALLS, _MOST_WALLS)]:
        with suppress(InputError):  # it slips, or the viscosity is not constant
            curve = _curve(prober, stretch)
            if len(curve.pieces) >= _LEAST_STATIONS:
                of_values[np.isin(nearest_faces, stretch.faces)] = len(curves)
                curves.append(curve)
    return Walls(curves, _axis_of(framing.stream), of_values)


def _curve(prober: Prober, stretch: Stretch) -> Curve:
    axis = _axis_of(stretch.direction)
    line = wall_line(prober, stretch.faces, stretch.direction)
    breaks = _breaks(prober.mesh, stretch.faces, axis)
    return Curve(stretch.name, line, axis, np.searchsorted(breaks, line.positions))


def _breaks(mesh: Mesh, faces: np.ndarray, axis: int) -> np.ndarray:
    """The positions along an `axis` where a wall resumes after an opening or, in 2-D, a step."""
    spans = mesh.outlines(faces)[..., axis]
    order = np.argsort(spans.min(axis=1))
    starts = spans.min(axis=1)[order]
    ends = spans.max(axis=1)[order]
    is_break = starts[1:] - np.maximum.accumulate(ends)[:-1] > _ROUNDING * np.ptp(spans)
    if not is_three_dimensional(mesh):
        strides = np.linalg.norm(np.diff(mesh.face_centres[faces[order]], axis=0), axis=1)
        is_break |= strides > _HIGHEST_STAIR * (ends[1:] - starts[:-1])
    return np.asarray(starts[1:][is_break])


def _along_the_flow(mesh: Mesh, framing: Framing) -> Iterator[Stretch]:
    """Each side of each wall, within the window. In 2-D, walls that lie abreast are kept apart."""
    axis = _axis_of(framing.stream)
    low, high = framing.window[:, axis]
    is_flat = not is_three_dimensional(mesh)
    for patch in (each for each in mesh.patches if each.is_wall and each.size):
        faces = mesh.faces_of([patch])
        for side in sides(mesh, faces, framing.stream):
            own = faces_along(mesh, faces, framing.stream, side)
            along = mesh.face_centres[own, axis]
            own = own[(low <= along) & (along <= high)]
            if len(own) < _LEAST_STATIONS:
                continue
            name = patch.name if side is None else f"{patch.name}, {_facing(side)}"
            lanes = _lanes(mesh, own, axis) if is_flat else [own]
            for lane in (each for each in lanes if len(each) >= _LEAST_STATIONS):
                where = _near(mesh, lane, _axis_of(mesh.normals(lane[0]) * (framing.stream == 0)))
                title = f"{name}, {where}" if len(lanes) > 1 else name
                yield Stretch(patch.name, title, lane, framing.stream)


def _across_the_flow(prober: Prober, stream: np.ndarray) -> Iterator[Stretch]:
    """The walls of a 2-D mesh that face up or down the `stream`, as those of a branch do."""
    mesh = prober.mesh
    U = prober.case.values("U")
    for patch in (each for each in mesh.patches if each.is_wall and each.size):
        faces = mesh.faces_of([patch])
        steep = np.setdiff1d(faces, faces_along(mesh, faces, stream, None))
        in_line = defaultdict(list)
        for part in _connected(mesh, steep):
            where = _near(mesh, part, _axis_of(stream))
            in_line[f"{patch.name}, {_facing(-mesh.normals(part[0]))}, {where}"].append(part)
        for name, parts in in_line.items():
            own = np.concatenate(parts)
            axis = _axis_of(np.ptp(mesh.face_centres[own], axis=0) * (stream == 0))
            sign = -1 if U[mesh.owner[own], axis].sum() < 0 else 1
            if len(own) >= _LEAST_STATIONS:
                yield Stretch(patch.name, name, own, sign * np.eye(3)[axis])


def _lanes(mesh: Mesh, faces: np.ndarray, axis: int) -> list[np.ndarray]:
    """Part the `faces` into rows that each pass any place along the `axis` once."""
    slack = _ROUNDING * np.ptp(mesh.face_centres[faces, axis])
    along = mesh.face_centres[:, axis]
    parts = [each[np.argsort(along[each])] for each in _connected(mesh, faces)]
    lanes: list[list[int]] = []
    for part in sorted(parts, key=lambda each: along[each[0]]):
        start = mesh.face_centres[part[0]]
        ended = [lane for lane in lanes if along[lane[-1]] < start[axis] - slack]
        if ended:
            gaps = [np.linalg.norm(mesh.face_centres[lane[-1]] - start) for lane in ended]
            ended[int(np.argmin(gaps))].extend(part)
        else:
            lanes.append(list(part))
    return [np.array(lane) for lane in lanes]


def _connected(mesh: Mesh, faces: np.ndarray) -> list[np.ndarray]:
    """The `faces` in sets that hang together by their corners."""
    if not len(faces):
        return []
    corners = sparse.csr_array((np.ones(len(mesh.corners)), mesh.corners, mesh.offsets))[faces]
    count, labels = connected_components(corners @ corners.T, directed=False)
    return [faces[labels == label] for label in range(count)]


def _axis_of(vector: np.ndarray) -> int:
    return int(np.abs(vector).argmax())


def _facing(side: np.ndarray) -> str:
    axis = _axis_of(side)
    return f"facing {'+' if side[axis] > 0 else '-'}{'xyz'[axis]}"


def _near(mesh: Mesh, faces: np.ndarray, axis: int) -> str:
    level = float(np.median(mesh.face_centres[faces, axis]))
    is_zero = abs(level) < _ROUNDING * np.ptp(mesh.points[:, axis])
    return f"at {'xyz'[axis]} = {written(0 if is_zero else level, digits=4)}"

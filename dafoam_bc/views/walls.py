"""The walls that curves of pressure and friction are drawn along."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.observations.channels import UNCHANGED, Conditions
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.kinds import ON_WALLS
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.quantities.walls import WallLine, faces_along, sides, wall_line
from dafoam_bc.views.framing import Framing

_MOST_WALLS = 3
"""Rows of their figure."""
_LEAST_STATIONS = 5
"""The points that make a curve."""


@dataclass(frozen=True)
class Walls:
    """The `lines` along walls that the report draws, by name.

    `of_values` (values,) numbers the line that each measured value lies on, or is -1.
    """

    lines: dict[str, WallLine]
    axis: int
    of_values: np.ndarray

    def __call__(self, flow: Flow, conditions: Conditions = UNCHANGED) -> np.ndarray:
        """The pressure and the friction at all their stations, (2, stations)."""
        read = [line(flow, conditions) for line in self.lines.values()]
        return np.hstack([np.empty((2, 0)), *read])

    def jumps(self, jumps: Jumps) -> np.ndarray:
        """Likewise their jumps between neighbours."""
        return np.hstack([np.empty((2, 0)), *(line.jumps(jumps) for line in self.lines.values())])

    def arrays(self) -> dict[str, np.ndarray]:
        positions = [line.positions for line in self.lines.values()]
        return {
            "wall_names": np.array(list(self.lines), str),
            "wall_positions": np.concatenate([np.empty(0), *positions]),
            "wall_numbers": np.repeat(np.arange(len(positions)), [len(x) for x in positions] or 0),
            "wall_axis": np.array(self.axis),
            "wall_of_values": self.of_values,
        }


def walls_within(
    prober: Prober, measured: Measurements, framing: Framing, named: Collection[str]
) -> Walls:
    """Choose walls: those with measurements first, then the patches `named`, then the longest.

    Round a 3-D body there are none, as a mean across a wall says little there.
    """
    is_on_wall = np.isin(measured.kinds, ON_WALLS)
    nearest_faces = np.full(len(measured), -1)
    if is_on_wall.any():
        points = prober.locator.flattened(measured.points[is_on_wall])
        nearest_faces[is_on_wall] = prober.locator.nearest_faces(points, prober.walls)[0]

    def rank(side: tuple[str, str, np.ndarray]) -> tuple[bool, bool, int]:
        patch, _, faces = side
        return bool(np.isin(nearest_faces, faces).any()), patch in named, len(faces)

    candidates = [] if len(framing.bodies) else list(_sides_of_walls(prober.mesh, framing))
    lines: dict[str, WallLine] = {}
    of_values = np.full(len(measured), -1)
    for _, name, faces in sorted(candidates, key=rank, reverse=True)[:_MOST_WALLS]:
        with suppress(InputError):  # it slips, or the viscosity is not constant
            line = wall_line(prober, faces, framing.stream)
            if len(line.positions) >= _LEAST_STATIONS:
                of_values[np.isin(nearest_faces, faces)] = len(lines)
                lines[name] = line
    return Walls(lines, int(np.abs(framing.stream).argmax()), of_values)


def _sides_of_walls(mesh: Mesh, framing: Framing) -> Iterator[tuple[str, str, np.ndarray]]:
    """For each side of each wall: the patch's name, the side's, and its faces in the window."""
    axis = int(np.abs(framing.stream).argmax())
    low, high = framing.window[:, axis]
    for patch in (each for each in mesh.patches if each.is_wall and each.size):
        faces = mesh.faces_of([patch])
        for side in sides(mesh, faces, framing.stream):
            own = faces_along(mesh, faces, framing.stream, side)
            along = mesh.face_centres[own, axis]
            own = own[(low <= along) & (along <= high)]
            name = patch.name
            if side is not None:
                name += f", facing {'+' if side.sum() > 0 else '-'}{'xyz'[np.abs(side).argmax()]}"
            if len(own) >= _LEAST_STATIONS:
                yield patch.name, name, own

"""The geometry that figures are drawn on: cuts, lines through the probes, and walls."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.mesh.directions import solved_directions, thin_axes
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.mesh.slicing import cut
from dafoam_bc.observations.channels import UNCHANGED, Conditions
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.kinds import ON_WALLS, VELOCITY
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.prober import Prober
from dafoam_bc.quantities.walls import WallLine, faces_along, main_direction, sides, wall_line

_MOST_LINES = 6
"""As many panels as fit across the page."""
_MOST_WALLS, _LEAST_STATIONS = 3, 5
"""Rows of the figure of walls, and the points that make a curve."""
_LINE_POINTS = 241
"""About one for every two pixels of a panel's height."""
_TIE, _HAIR = 1e-9, 1e-6
"""Shares of the mesh's width: to decide between equal cuts, and to move a cut off the faces."""


def cuts(
    mesh: Mesh, region: list[list[float]] | None, probes: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """Choose the cells to draw, within `region` and through the `probes` (n, 3).

    Returns the arrays of `view.npz`: the `cells` and the `window` (2, 3); for a 1-D mesh their
    `position` along its `axis`; else an `origin`, and each cut's `axes` (2, 3) and `outlinesN`.
    """
    window = np.array(
        [mesh.points.min(axis=0), mesh.points.max(axis=0)] if region is None else region
    )
    points = window.mean(axis=0, keepdims=True) if probes is None else probes

    wide = np.flatnonzero(~thin_axes(mesh))
    if len(wide) == 1:
        cells = np.argsort(mesh.centres[:, wide[0]])
        return {
            "cells": cells,
            "position": mesh.centres[cells, wide[0]],
            "axis": wide[0],
            "window": window,
        }
    planes = [(mesh.centres[0], solved_directions(mesh))]
    if len(planes[0][1]) != 2:
        # Cut where the most probes lie, a hair off, as probes are often put on planes of faces.
        extent = np.ptp(mesh.points, axis=0)
        spread = np.ptp(points, axis=0) / extent + _TIE * extent / extent.max()
        origin = np.array([_commonest(column) for column in points.T])
        origin += _HAIR * (mesh.centres.mean(axis=0) - origin + 0.1 * extent)
        planes = [(origin, np.delete(np.eye(3), axis, axis=0)) for axis in np.argsort(spread)[:2]]
    view: dict[str, np.ndarray] = {"window": window, "origin": planes[0][0]}
    pieces = [cut(mesh, origin, axes) for origin, axes in planes]
    view["axes"] = np.array([axes for _, axes in planes])
    view["cells"] = np.concatenate([cells for cells, _ in pieces])
    return view | {f"outlines{number}": outlines for number, (_, outlines) in enumerate(pieces)}


def _commonest(values: np.ndarray) -> float:
    """The commonest value; of equally common ones, the middle one."""
    unique, counts = np.unique(values, return_counts=True)
    return float(np.quantile(unique[counts == counts.max()], 0.5, method="lower"))


@dataclass(frozen=True)
class Lines:
    """`operator` gives the velocity component `kind` at those of the `points` that are `inside`."""

    points: np.ndarray
    inside: np.ndarray
    axis: int
    kind: str
    operator: Operator

    def __call__(self, flow: Flow) -> np.ndarray:
        """Read a flow along the lines, (lines, points), with NaN outside the fluid."""
        values = np.full(self.inside.shape, np.nan)
        values[self.inside] = self.operator(flow)
        return values

    def jumps(self, jumps: Jumps) -> np.ndarray:
        """Likewise its jumps between neighbouring cells."""
        values = np.full(self.inside.shape, np.nan)
        values[self.inside] = jumps.at(Measurements.at(self.points[self.inside], self.kind))
        return values


def lines_through(prober: Prober, measured: Measurements, window: np.ndarray) -> Lines:
    """Lay lines across the flow, along the axis that puts the most probes on each."""
    mesh, case = prober.mesh, prober.case
    speeds = mesh.volumes @ np.abs(case.values("U"))
    kinds = [kind for kind in VELOCITY if kind in measured.kinds] or [
        VELOCITY[int(speeds.argmax())]
    ]
    # The main component, or else the speed, which outranks the minor ones.
    kind = max(kinds, key=lambda name: np.append(speeds, speeds.max() / 2)[VELOCITY.index(name)])
    points = measured.points[measured.kinds == kind] if kind in measured.kinds else measured.points
    points = np.where(np.isnan(prober.defaults), points, prober.defaults)

    def stations(axis: int) -> np.ndarray:
        return np.unique(points * (np.arange(3) != axis), axis=0)

    wide = np.flatnonzero(~thin_axes(mesh)).tolist()
    across = [axis for axis in wide if axis != speeds.argmax()] or wide or [0]
    axis = min(across, key=lambda each: len(stations(each)))
    starts = stations(axis)
    starts = starts[np.unique(np.linspace(0, len(starts) - 1, _MOST_LINES).round().astype(int))]
    reach = np.append(window[:, axis], points[:, axis])
    grid = np.repeat(starts[:, None], _LINE_POINTS, axis=1)
    grid[..., axis] = np.linspace(reach.min(), reach.max(), _LINE_POINTS)
    inside = (
        prober.locator.cells(prober.locator.flattened(grid.reshape(-1, 3))).reshape(grid.shape[:2])
        >= 0
    )
    if not inside.any():  # wall probes, on lines that only graze the fluid
        grid[0, 0], inside[0, 0] = mesh.centres[0], True
    operator = prober.operator(Measurements.at(grid[inside], kind))
    return Lines(grid, inside, axis, kind, operator)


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
    prober: Prober, measured: Measurements, window: np.ndarray, named: Collection[str]
) -> Walls:
    """Choose walls: those with measurements first, then those `named`, then the longest."""
    mesh, on_walls = prober.mesh, np.isin(measured.kinds, ON_WALLS)
    direction, nearest = main_direction(mesh, prober.case.values("U")), np.full(len(measured), -1)
    if on_walls.any():
        points = prober.locator.flattened(measured.points[on_walls])
        nearest[on_walls] = prober.locator.nearest_faces(points, prober.walls)[0]
    axis, found = int(np.abs(direction).argmax()), []
    for patch in (each for each in mesh.patches if each.is_wall and each.size):
        faces = mesh.faces_of([patch])
        for side in sides(mesh, faces, direction):
            own = faces_along(mesh, faces, direction, side)
            along = mesh.face_centres[own, axis]
            own = own[(window[0, axis] <= along) & (along <= window[1, axis])]
            name = patch.name
            if side is not None:
                name += f", facing {'+' if side.sum() > 0 else '-'}{'xyz'[np.abs(side).argmax()]}"
            if len(own) >= _LEAST_STATIONS:
                rank = np.isin(nearest, own).any(), patch.name in named, len(own)
                found.append((rank, name, own))
    lines, of_values = dict[str, WallLine](), np.full(len(measured), -1)
    for _, name, own in sorted(found, key=lambda each: each[0], reverse=True)[:_MOST_WALLS]:
        with suppress(InputError):  # it slips, or the viscosity is not constant
            if len((line := wall_line(prober, own, direction)).positions) >= _LEAST_STATIONS:
                of_values[np.isin(nearest, own)], lines[name] = len(lines), line
    return Walls(lines, axis, of_values)

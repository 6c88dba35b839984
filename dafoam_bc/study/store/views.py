"""The geometry that figures are drawn on: cuts through the cells, and lines through the probes."""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.mesh.directions import solved_directions, thin_axes
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.mesh.slicing import cut
from dafoam_bc.observations.kinds import VELOCITY
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.probing import Prober

_MOST_LINES = 6
"""As many panels as fit across the page."""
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

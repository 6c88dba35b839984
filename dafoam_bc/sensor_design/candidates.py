"""The places that a probe may go."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.reading.extraction import points_of
from dafoam_bc.reading.table import read_table
from dafoam_bc.reading.tables.source import Account, DataFile

MOST_PLACES = 4000
"""Neighbours among more would be alike, and no more use."""


def inside(points: np.ndarray, box: np.ndarray, prober: Prober) -> np.ndarray:
    """Which points are in the `box` (2, 3), along the axes that the mesh resolves."""
    within = (box.min(axis=0) <= points) & (points <= box.max(axis=0))
    return np.asarray(within[:, np.isnan(prober.defaults)].all(axis=1))


def thinned(count: int, most: int) -> np.ndarray:
    """The numbers of at most so many of `count` things, in order, and the same each time."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def cell_places(prober: Prober, box: np.ndarray | None, clearance: float) -> np.ndarray:
    """Centres (places, 3) of cells that touch no wall.

    Args:
        box: (2, 3), two opposite corners in m to keep within; or None.
        clearance: the least distance from walls, in m.
    """
    mesh = prober.mesh
    points = np.delete(mesh.centres, mesh.owner[prober.walls], axis=0)
    points = points if box is None else points[inside(points, box, prober)]
    points = _clear_of_walls(points[thinned(len(points), 4 * MOST_PLACES)], prober, clearance)
    return points[thinned(len(points), MOST_PLACES)]


def listed_places(
    path: Path, prober: Prober, box: np.ndarray | None, clearance: float
) -> np.ndarray:
    """A file's places (places, 3) in the fluid. `box` and `clearance` are as for `cell_places`."""
    faults = Faults()
    account = Account(path)
    needed = [name for name, given in zip("xyz", prober.defaults, strict=True) if np.isnan(given)]
    table = read_table(DataFile(path), (), faults, account, needed)
    points = points_of(table, (), prober.defaults, faults)
    faults.raise_any()
    places = replace(
        Measurements.at(points, "Ux"), files=np.full(len(points), str(path)), rows=table.rows
    )[np.isfinite(points).all(axis=1)]
    outside = prober.misplaced(places, None)
    if outside.all():
        raise InputError(
            f"{path} has no place in the fluid. Are they in other units? Head a column 'x [mm]'."
        )
    account.leave_out("outside the fluid", places.rows[outside])
    account.tell()
    points = np.unique(places.points[~outside], axis=0)
    points = points if box is None else points[inside(points, box, prober)]
    return _clear_of_walls(points[thinned(len(points), MOST_PLACES)], prober, clearance)


def _clear_of_walls(points: np.ndarray, prober: Prober, clearance: float) -> np.ndarray:
    if not (len(points) and len(prober.walls) and clearance):
        return points
    flat = prober.locator.flattened(points)
    return points[prober.locator.nearest_faces(flat, prober.walls)[1] >= clearance]

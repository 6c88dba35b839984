"""A wall as a row of stations along the flow, with the pressure and the friction at each."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dafoam_bc.mesh.flow import Flow, on_pressure
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.observations.channels import UNCHANGED, Channels, Conditions
from dafoam_bc.observations.jumps import Jumps, jumps_along
from dafoam_bc.observations.prober import Prober

_STEEPEST = 0.95
"""The cosine between a face's normal and the flow, past which it is a step's face, and left out."""
_EDGE_ON = 1e-6
"""A face whose normal is this near to square with a `side` is not on that side."""


@dataclass(frozen=True)
class WallLine:
    """Means across a wall, at the `positions` (stations,) that the flow passes in turn.

    Attributes:
        pressure: (stations, 4 cells), to be applied to `Flow.in_cells`.
        friction: the stress along the wall, which is negative under reversed flow.
    """

    positions: np.ndarray
    pressure: sparse.csr_array
    friction: Channels

    def __call__(self, flow: Flow, conditions: Conditions = UNCHANGED) -> np.ndarray:
        """The pressure and the friction, (2, stations)."""
        pressure = self.pressure @ conditions.seen(flow).in_cells
        return np.array([pressure, self.friction(flow, conditions)])

    def jumps(self, jumps: Jumps) -> np.ndarray:
        """Likewise their jumps between neighbours."""
        of_friction = jumps_along(self.friction(jumps.flow))
        return np.array([self.pressure @ jumps.in_cells.vector, of_friction])


def main_direction(mesh: Mesh, U: np.ndarray) -> np.ndarray:
    """The axis (3,) along which most of the fluid moves, pointing downstream."""
    mean = mesh.volumes @ U
    axis = int(np.abs(mean).argmax())
    return np.where(np.arange(3) == axis, -1.0 if mean[axis] < 0 else 1.0, 0.0)


def faces_along(
    mesh: Mesh, faces: np.ndarray, direction: np.ndarray, side: np.ndarray | None
) -> np.ndarray:
    """Those of the `faces` that lie along the flow, with the fluid on their `side`."""
    normals = mesh.normals(faces)
    keep = np.abs(normals @ direction) < _STEEPEST
    return faces[keep if side is None else keep & (normals @ side < -_EDGE_ON)]


def steps_down(mesh: Mesh, faces: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Those of the `faces` that look downstream, as a backward step's do."""
    return faces[mesh.normals(faces) @ direction <= -_STEEPEST]


def sides(mesh: Mesh, faces: np.ndarray, direction: np.ndarray) -> list[np.ndarray | None]:
    """The two sides of a 2-D wall that has them, such as an aerofoil's. Else just None."""
    normals = mesh.normals(faces_along(mesh, faces, direction, None))
    across = normals - np.outer(normals @ direction, direction)
    used = np.flatnonzero(np.abs(across).max(axis=0, initial=0) > _EDGE_ON)
    if len(used) == 1 and across[:, used[0]].min() < 0 < across[:, used[0]].max():
        return [np.eye(3)[used[0]], 0.0 - np.eye(3)[used[0]]]
    return [None]


def wall_line(prober: Prober, faces: np.ndarray, direction: np.ndarray) -> WallLine:
    """Group `faces` into stations along the unit vector `direction`.

    A position is the coordinate along it, which grows as x, y or z does.
    """
    mesh = prober.mesh
    faces = faces[np.argsort(mesh.face_centres[faces] @ direction, kind="stable")]
    along = mesh.face_centres[faces] @ direction
    reach = along + np.ptp(mesh.outlines(faces) @ direction, axis=1) / 2
    starts = [0]
    while (ahead := int(np.searchsorted(along, reach[starts[-1]], "right"))) < len(faces):
        starts.append(ahead)
    station = np.searchsorted(starts, np.arange(len(faces)), "right") - 1
    areas = np.linalg.norm(mesh.face_areas[faces], axis=1)
    weights = areas / np.bincount(station, areas)[station]

    normals = mesh.normals(faces)
    tangents = direction - normals * (normals @ direction)[:, None]
    tangents *= (weights / np.linalg.norm(tangents, axis=1))[:, None]
    mean = sparse.csr_array((tangents.ravel(), (np.repeat(station, 3), np.arange(tangents.size))))
    pressure = sparse.csr_array(
        (weights, (station, mesh.owner[faces])), (len(starts), mesh.cell_count)
    )
    return WallLine(
        np.bincount(station, weights * along) * np.sign(direction[np.abs(direction).argmax()]),
        sparse.csr_array(on_pressure(pressure)),
        prober.shear_on(faces).mixed(mean),
    )

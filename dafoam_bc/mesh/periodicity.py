"""The symmetries of a mesh: the directions that it drops, and its periodic pairs of patches."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from dafoam_bc.errors import InputError
from dafoam_bc.mesh.polymesh import COUPLED, Mesh, Patch


@dataclass(frozen=True, eq=False)
class Coupling:
    """`x @ rotation.T + shift` takes a point of `patch` to its twin on `partner`."""

    patch: Patch
    partner: Patch
    rotation: np.ndarray
    shift: np.ndarray

    def apply(self, points: np.ndarray) -> np.ndarray:
        return points @ self.rotation.T + self.shift

    @property
    def turn(self) -> np.ndarray:
        """The axis of the rotation, with the angle as its length."""
        return Rotation.from_matrix(self.rotation).as_rotvec()

    @property
    def pivot(self) -> np.ndarray:
        """A point on the axis."""
        return np.linalg.lstsq(np.eye(3) - self.rotation, self.shift, rcond=1e-8)[0]

    def twins(self, mesh: Mesh) -> np.ndarray:
        """For each face of `patch`, the nearest one of `partner`."""
        tree = KDTree(mesh.face_centres[self.partner.faces])
        return self.partner.start + tree.query(self.apply(mesh.face_centres[self.patch.faces]))[1]


def couplings(mesh: Mesh) -> list[Coupling]:
    """One for each coupled patch, so two for each pair."""
    coupled = [patch for patch in mesh.patches if patch.kind in COUPLED and patch.size]
    return [_coupling(mesh, patch, _partner(patch, coupled)) for patch in coupled]


def _partner(patch: Patch, coupled: list[Patch]) -> Patch:
    name, group = patch.entries.get("neighbourPatch"), patch.entries.get("coupleGroup")
    for other in coupled:
        if other is not patch and (other.name == name or group in other.groups):
            return other
    raise InputError(
        f"constant/polyMesh/boundary: the patch {patch.name} has no neighbourPatch with faces. "
        "Mend the mesh."
    )


def _coupling(mesh: Mesh, patch: Patch, partner: Patch) -> Coupling:
    (here, facing, area), (there, opposed, _) = _moments(mesh, patch), _moments(mesh, partner)
    kind = str(patch.entries.get("transform", patch.entries.get("transformType", "unknown")))
    still = np.eye(3)
    if kind == "rotational":
        axis = np.array(patch.entries["rotationAxis"], float)
        axis /= np.linalg.norm(axis)
        pivot = np.array(patch.entries.get("rotationCentre", (0, 0, 0)), float)
        start, end = (np.cross(axis, point - pivot) for point in (here, there))
        angle = np.arctan2(np.cross(start, end) @ axis, start @ end)
        # Unlike faces on the two sides put their centroids a little off a whole sector.
        sectors = 2 * np.pi / angle if angle else 0.0
        if abs(sectors - round(sectors)) < 1e-3 * abs(sectors):
            angle = 2 * np.pi / round(sectors)
        rotation = Rotation.from_rotvec(angle * axis).as_matrix()
        return Coupling(patch, partner, rotation, pivot - rotation @ pivot)
    if kind in ("noOrdering", "none") and patch.kind != "cyclic":
        return Coupling(patch, partner, still, np.zeros(3))
    if (
        kind == "unknown"
        and np.linalg.norm(facing + opposed) > 1e-3 * area
        and patch.kind == "cyclic"
    ):
        normals = mesh.normals(patch.faces), -mesh.normals(partner.faces)
        turn = np.cross(*normals).sum(axis=0)
        angle = np.arctan2(np.linalg.norm(turn), np.vdot(*normals))
        rotation = Rotation.from_rotvec(angle * turn / np.linalg.norm(turn)).as_matrix()
        return Coupling(patch, partner, rotation, there - rotation @ here)
    shift = there - here
    coincident = np.linalg.norm(shift) < 1e-6 * np.sqrt(area)  # a baffle, not a period
    return Coupling(patch, partner, still, np.zeros(3) if coincident else shift)


def _moments(mesh: Mesh, patch: Patch) -> tuple[np.ndarray, np.ndarray, float]:
    """A patch's centroid, summed area vector and area."""
    vectors = mesh.face_areas[patch.faces]
    areas = np.linalg.norm(vectors, axis=1)
    return areas @ mesh.face_centres[patch.faces] / areas.sum(), vectors.sum(axis=0), areas.sum()


def dropped_directions(mesh: Mesh, kinds: tuple[str, ...] = ("empty", "wedge")) -> np.ndarray:
    """Orthonormal directions (k, 3) along which nothing is solved."""
    spread = np.zeros((3, 3))
    for patch in mesh.patches:
        if patch.kind == "empty" and patch.kind in kinds and patch.size:
            normals = mesh.normals(patch.faces)
            spread += normals.T @ normals / patch.size
    wedges = [p for p in mesh.patches if p.kind == "wedge" and p.kind in kinds and p.size]
    sides = [mesh.normals(patch.faces).mean(axis=0) for patch in wedges]
    while sides:
        front = sides.pop()
        if sides:
            across = front - sides.pop(int(np.argmin(np.array(sides) @ front)))
            spread += np.outer(across, across) / (across @ across)
    weights, directions = np.linalg.eigh(spread)
    return np.where(np.abs(directions) < 1e-9, 0, directions).T[weights > 0.05]


def solved_directions(mesh: Mesh) -> np.ndarray:
    """Orthonormal directions (d, 3) that remain: the coordinate axes, where those will do."""
    dropped = dropped_directions(mesh)
    projector = np.eye(3) - dropped.T @ dropped
    if np.allclose(projector, np.diag(np.diag(projector)), atol=1e-6):
        return np.eye(3)[np.diag(projector) > 0.5]
    weights, directions = np.linalg.eigh(projector)
    return directions.T[weights > 0.5]


def thin_axes(mesh: Mesh) -> np.ndarray:
    """Which of x, y and z every cell centre shares, (3,) booleans."""
    return np.ptp(mesh.centres, axis=0) <= 1e-4 * np.ptp(mesh.points, axis=0)

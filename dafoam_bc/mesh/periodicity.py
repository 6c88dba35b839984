"""The rotation and shift between each pair of coupled patches, measured from their faces."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from dafoam_bc.mesh.polymesh import Mesh, Pairing, Patch

_MISMATCH = 1e-3
"""The relative error in a measured angle or normal: the two sides' faces may be unlike."""
_COINCIDENT = 1e-6
"""A shift below this share of the patch's width is rounding: a baffle, not a period."""
_ALONG_AXIS = 1e-8
"""Singular values of I - R below this belong to the axis, along which R moves nothing."""


@dataclass(frozen=True, eq=False)
class Coupling:
    """x' = R x + shift takes a point of `patch` to its twin on `partner`. R is `rotation`."""

    patch: Patch
    partner: Patch
    rotation: np.ndarray
    shift: np.ndarray

    def apply(self, points: np.ndarray) -> np.ndarray:
        """Move points (n, 3) to their twins."""
        return points @ self.rotation.T + self.shift

    @property
    def turn(self) -> np.ndarray:
        """The axis of the rotation, with the angle in radians as its length."""
        return Rotation.from_matrix(self.rotation).as_rotvec()

    @property
    def pivot(self) -> np.ndarray:
        """A point on the axis: (I - R) pivot = shift."""
        return np.linalg.lstsq(np.eye(3) - self.rotation, self.shift, rcond=_ALONG_AXIS)[0]

    def twins(self, mesh: Mesh) -> np.ndarray:
        """For each face of `patch`, the number of the nearest one of `partner`."""
        tree = KDTree(mesh.face_centres[self.partner.faces])
        return self.partner.start + tree.query(self.apply(mesh.face_centres[self.patch.faces]))[1]


def couplings(mesh: Mesh) -> list[Coupling]:
    """One for each coupled patch, so two for each pair."""
    by_name = {patch.name: patch for patch in mesh.patches}
    return [
        _coupling(mesh, patch, by_name[patch.pairing.partner], patch.pairing)
        for patch in mesh.patches
        if patch.pairing
    ]


def _coupling(mesh: Mesh, patch: Patch, partner: Patch, pairing: Pairing) -> Coupling:
    here, facing, area = _moments(mesh, patch)
    there, opposed, _ = _moments(mesh, partner)
    if pairing.transform == "rotation":
        axis = np.array(pairing.axis)
        pivot = np.array(pairing.centre)
        axis /= np.linalg.norm(axis)
        start, end = (np.cross(axis, point - pivot) for point in (here, there))
        angle = np.arctan2(np.cross(start, end) @ axis, start @ end)
        sectors = 2 * np.pi / angle if angle else 0.0
        if abs(sectors - round(sectors)) < _MISMATCH * abs(sectors):
            angle = 2 * np.pi / round(sectors)
        rotation = Rotation.from_rotvec(angle * axis).as_matrix()
        return Coupling(patch, partner, rotation, pivot - rotation @ pivot)
    if pairing.transform == "unknown" and np.linalg.norm(facing + opposed) > _MISMATCH * area:
        # The sides are not parallel: take the rotation that turns one's normals into the other's.
        normals = mesh.normals(patch.faces), -mesh.normals(partner.faces)
        turn = np.cross(*normals).sum(axis=0)
        angle = np.arctan2(np.linalg.norm(turn), np.vdot(*normals))
        rotation = Rotation.from_rotvec(angle * turn / np.linalg.norm(turn)).as_matrix()
        return Coupling(patch, partner, rotation, there - rotation @ here)
    shift = there - here
    if pairing.transform == "coincident" or np.linalg.norm(shift) < _COINCIDENT * np.sqrt(area):
        shift = np.zeros(3)
    return Coupling(patch, partner, np.eye(3), shift)


def _moments(mesh: Mesh, patch: Patch) -> tuple[np.ndarray, np.ndarray, float]:
    """A patch's centroid, summed area vector and area."""
    vectors = mesh.face_areas[patch.faces]
    areas = np.linalg.norm(vectors, axis=1)
    return areas @ mesh.face_centres[patch.faces] / areas.sum(), vectors.sum(axis=0), areas.sum()

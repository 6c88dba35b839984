"""The directions that a 1-D, 2-D or wedge mesh solves along, and those that it drops."""

import numpy as np

from dafoam_bc.mesh.polymesh import DROPPED, EMPTY, WEDGE, Mesh

_LEAST_SHARE = 0.05
"""Of a patch's faces, that must look along a direction. Less is a slightly warped patch."""
_ROUNDING = 1e-9
"""A unit vector's component below this is zero, so that an axis comes out as an axis."""
_OFF_AXIS = 1e-6
"""Radians by which a plane may miss the axes: the six digits of a mesh written as text."""
_THIN = 1e-4
"""Centres that spread by less than this share of the mesh's width lie in one plane."""


def dropped_directions(mesh: Mesh, kinds: tuple[str, ...] = DROPPED) -> np.ndarray:
    """Orthonormal directions (k, 3) that the patches of these kinds take out of the solution."""
    # They are the leading eigenvectors of the mean of n n' over those patches' normals n.
    moments = np.zeros((3, 3))
    patches = [patch for patch in mesh.patches if patch.kind in kinds and patch.size]
    for patch in (patch for patch in patches if patch.kind == EMPTY):
        normals = mesh.normals(patch.faces)
        moments += normals.T @ normals / patch.size
    sides = [mesh.normals(patch.faces).mean(axis=0) for patch in patches if patch.kind == WEDGE]
    while sides:
        front = sides.pop()
        if sides:
            across = front - sides.pop(int(np.argmin(np.array(sides) @ front)))
            moments += np.outer(across, across) / (across @ across)
    shares, directions = np.linalg.eigh(moments)
    return np.where(np.abs(directions) < _ROUNDING, 0, directions).T[shares > _LEAST_SHARE]


def solved_directions(mesh: Mesh, kinds: tuple[str, ...] = DROPPED) -> np.ndarray:
    """Orthonormal directions (d, 3) that remain: the coordinate axes, where those will do."""
    dropped = dropped_directions(mesh, kinds)
    projector = np.eye(3) - dropped.T @ dropped  # its eigenvalues are 0 or 1
    if np.allclose(projector, np.diag(np.diag(projector)), atol=_OFF_AXIS):
        return np.eye(3)[np.diag(projector) > 0.5]
    kept, directions = np.linalg.eigh(projector)
    return directions.T[kept > 0.5]


def vector_axes(mesh: Mesh) -> np.ndarray:
    """The directions (d, 3) in which U has components. A wedge keeps all three, as it may swirl."""
    return solved_directions(mesh, (EMPTY,))


def wedge_normal(mesh: Mesh) -> np.ndarray:
    """That of a wedge's middle plane, (3,). Zero if the mesh is no wedge."""
    return dropped_directions(mesh, (WEDGE,)).sum(axis=0)


def thin_axes(mesh: Mesh) -> np.ndarray:
    """Which of x, y and z every cell centre shares, (3,) booleans."""
    return np.ptp(mesh.centres, axis=0) <= _THIN * np.ptp(mesh.points, axis=0)

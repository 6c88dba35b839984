"""Random symmetric, trace-free tensors: T(x) = sum_a g_a(x) E_a(x), for like scalar fields g_a.

The E_a are orthogonal and of one size, so the distribution of T is the same in any axes. Mirrors
and rotations then act on the E_a alone.
"""

from collections.abc import Iterable
from itertools import combinations

import numpy as np
from scipy.spatial.transform import Rotation as Turn

from dafoam_bc.prior.metric import Rotation

_SQUARED_SIZE = 2
"""E : E for each tensor of the basis, which makes g the size of a shear stress such as T_xy."""
_LEAST_SHARE = 1e-9
"""Stands in for the zero on a mirror itself, which cannot be divided by."""


def trace_free_basis(axes: np.ndarray) -> np.ndarray:
    """The tensors (a, 3, 3) that act within the space of the orthonormal `axes` (d, 3).

    There are two in a plane, and five in space. What a plane's third, an equal stress along both
    its axes, would do to the flow is taken up by the pressure.
    """
    shears = [np.outer(a, b) + np.outer(b, a) for a, b in combinations(axes, 2)]
    stretches = [
        (axes[:n].T @ axes[:n] - n * np.outer(axes[n], axes[n])) / np.sqrt(n * (n + 1) / 2)
        for n in range(1, len(axes))
    ]
    return np.reshape(shears + stretches, (-1, 3, 3))


def turns(rotation: Rotation, points: np.ndarray) -> np.ndarray:
    """The matrices (points, 3, 3) that turn by the angle of each of the `points` about the axis."""
    axis, first, second = rotation.frame
    offsets = points - np.asarray(rotation.centre, float)
    angles = np.arctan2(offsets @ second, offsets @ first)
    return np.asarray(Turn.from_rotvec(np.outer(angles, axis)).as_matrix())


def turning_with(rotation: Rotation, basis: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Turn the `basis` so, (points, a, 3, 3)."""
    R = turns(rotation, points)[:, None]
    return R @ basis @ R.transpose(0, 1, 3, 2)


def odd_at_mirror(tensors: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Project on the shear stresses that mirrors with these `normals` (points, 3) cannot carry.

    Returns matrices (points, a, a), in terms of the `tensors` (points, a, 3, 3).
    """
    traction = np.einsum("paij,pj->pai", tensors, normals)
    shear = traction - np.einsum("pai,pi->pa", traction, normals)[..., None] * normals[:, None]
    return 2 / _SQUARED_SIZE * shear @ shear.transpose(0, 2, 1)


def uneven_at_axis(tensors: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Likewise for all but the one tensor that looks the same from every side of an `axis`."""
    round_one = (3 * np.outer(axis, axis) - np.eye(3)) / np.sqrt(6 * _SQUARED_SIZE)
    along = np.einsum("paij,ij->pa", tensors, round_one)
    return np.eye(tensors.shape[1]) - along[:, :, None] * along[:, None, :]


def faded(tensors: np.ndarray, parts: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Fade parts of the `tensors` (points, a, 3, 3) out, towards where they must vanish.

    Args:
        parts: pairs of a projection P (points, a, a) and a distance d (points,), in length scales.
            The part keeps f = sqrt(1 - exp(-d^2)) of its size, as a squared-exponential field
            does that is conditioned to be zero on a plane.
    """
    # (I + sum (1 / f - 1) P)^-1 multiplies one part by f, and meets all the conditions at once.
    stiffness = np.tile(np.eye(tensors.shape[1]), (len(tensors), 1, 1))
    for projection, distance in parts:
        share = np.maximum(np.sqrt(-np.expm1(-(distance**2))), _LEAST_SHARE)
        stiffness += (1 / share - 1)[:, None, None] * projection
    flat = tensors.reshape(*tensors.shape[:2], 9)
    return np.linalg.solve(stiffness, flat).reshape(tensors.shape)

"""From an instrument's axes to the case's: position = R own + shift, and vector = R own.

R turns about x, then y, then z, by the three angles of a `rotation` in degrees.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from dafoam_bc.observations.kinds import SHEAR, VELOCITY

_ROUNDING = 1e-9


class Values(NamedTuple):
    """A column of one kind, with its sigmas and whether each value is to be fitted."""

    kind: str
    values: np.ndarray
    sigma: np.ndarray
    valid: np.ndarray


def _matrix(rotation: Sequence[float]) -> np.ndarray:
    R = Rotation.from_euler("xyz", rotation or [0, 0, 0], degrees=True).as_matrix()
    return np.where(np.abs(R) < _ROUNDING, 0, R)


def in_own_axes(
    defaults: np.ndarray, rotation: Sequence[float], shift: Sequence[float]
) -> np.ndarray:
    """Zero for each coordinate that an instrument may leave out, and NaN for the others.

    A camera's z may always be, as the shift puts its plane in place.
    """
    if not (rotation or shift):
        return defaults
    matters = (_matrix(rotation)[np.isnan(defaults)] != 0).any(axis=0)
    return np.where(matters & [True, True, False], np.nan, 0.0)


def moved(
    points: np.ndarray,
    defaults: np.ndarray,
    rotation: Sequence[float],
    shift: Sequence[float],
    given: Collection[str],
) -> np.ndarray:
    """Move points (n, 3). A coordinate that none of those `given` bears on takes its default.

    Args:
        defaults: (3,) in m, for the axes that the mesh is one cell thick in; NaN for the others.
        rotation, shift: three angles in degrees and three lengths in m, or nothing.
        given: the names of the file's columns.
    """
    if not (rotation or shift):
        return points
    R = _matrix(rotation)
    is_idle = ~R[:, [name in given for name in "xyz"]].any(axis=1) & ~np.isnan(defaults)
    return np.where(is_idle, defaults, points @ R.T + (shift or 0))


def turned(columns: list[Values], rotation: Sequence[float]) -> list[Values]:
    """Turn the columns that are components of vectors. A ValueError is worded for the user."""
    if not rotation:
        return columns
    R = _matrix(rotation)
    for family in (VELOCITY[:3], SHEAR[:3]):
        if not (own := [each for each in columns if each.kind in family]):
            continue
        weights = R[:, [family.index(each.kind) for each in own]]
        reached = np.flatnonzero(weights.any(axis=1))
        if len(reached) != len(own):
            raise ValueError(
                f"turned so, {' and '.join(each.kind for each in own)} would lie along none of the "
                "case's axes. Give the other components too, or turn the case"
            )
        columns = [each for each in columns if each.kind not in family]
        for axis in reached:
            terms = [(w, each) for w, each in zip(weights[axis], own, strict=True) if w]
            columns.append(
                Values(
                    family[axis],
                    np.sum([w * each.values for w, each in terms], axis=0),
                    np.linalg.norm([w * each.sigma for w, each in terms], axis=0),
                    np.all([each.valid for _, each in terms], axis=0),
                )
            )
    return columns

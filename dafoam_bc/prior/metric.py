"""Distance as a kernel sees it: in length scales, and with periodic directions rolled up.

Each periodic coordinate is laid on a circle whose circumference is its period. Short distances
keep their length, and any kernel of the distance becomes periodic.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

_ROUNDING, _DEPENDENT = 1e-12, 1e-9
"""Relative sizes below which a length is zero, and a period is a combination of the others."""
_OFF_AXIS = 1e-6
"""Radians by which a translation may miss a rotation's axis: six digits, as people write them."""


@dataclass(frozen=True, eq=False)
class Rotation:
    """The field repeats after `angle` radians about `axis`, through `centre`. Three dimensions.

    If a whole turn is no multiple of the angle, give `inside`, a point of the sector.
    """

    angle: float
    axis: ArrayLike = (0.0, 0.0, 1.0)
    centre: ArrayLike = (0.0, 0.0, 0.0)
    inside: ArrayLike | None = None

    @cached_property
    def frame(self) -> np.ndarray:
        """Rows: the axis, the direction of angle zero, and that of a quarter turn."""
        axis = np.asarray(self.axis, float) / np.linalg.norm(np.asarray(self.axis, float))
        towards = np.eye(3)[np.argmin(np.abs(axis))]
        if self.inside is not None:
            towards = np.asarray(self.inside, float) - np.asarray(self.centre, float)
        quarter = np.cross(axis, towards) / np.linalg.norm(np.cross(axis, towards))
        return np.array([axis, np.cross(quarter, axis), quarter])


@dataclass(frozen=True, eq=False)
class Symmetry:
    """`translations` (m, d) leave the field unchanged; it is constant along `dropped` (k, d)."""

    translations: ArrayLike = ()
    rotation: Rotation | None = None
    dropped: ArrayLike = ()


class Metric:
    """Maps points of `dimension` coordinates to a space in which the kernel is isotropic."""

    def __init__(self, lengths: ArrayLike, symmetry: Symmetry, dimension: int) -> None:
        scales = np.atleast_1d(np.asarray(lengths, float))
        if scales.shape not in ((1,), (dimension,)):
            raise ValueError(
                f"give one length scale, or one for each of the {dimension} coordinates"
            )
        scales = np.broadcast_to(scales, dimension)
        dropped = np.asarray(symmetry.dropped, float).reshape(-1, dimension)
        periods = np.asarray(symmetry.translations, float).reshape(-1, dimension)
        keep = np.eye(dimension) - np.linalg.pinv(dropped) @ dropped
        self._rotation = rotation = symmetry.rotation
        if rotation is not None:
            if dimension != 3 or not 0 < abs(rotation.angle) <= 2 * np.pi:
                raise ValueError("a rotation needs points in 3-D, and an angle of at most one turn")
            axis = rotation.frame[0]
            if np.abs(np.cross(periods, axis)).max(initial=0) > _OFF_AXIS * np.abs(periods).max(
                initial=0
            ):
                raise ValueError("beside a rotation, a translation must lie along its axis")
            # Only a metric that is round about the axis survives the rotation.
            self._radial = np.sqrt(2 / np.sum((rotation.frame[1:] / scales) ** 2))
            keep = keep @ np.outer(axis, axis)
        scale = keep / scales
        lattice = periods @ scale
        lattice = lattice[np.linalg.norm(lattice, axis=1) > _ROUNDING]
        if len(lattice) and np.linalg.matrix_rank(lattice, rtol=_DEPENDENT) < len(lattice):
            raise ValueError("the translations must be independent of one another")
        dual = np.linalg.pinv(lattice)
        open_part = scale @ (np.eye(dimension) - dual @ lattice)
        left, sizes, _ = np.linalg.svd(open_part)
        self._straight = (left * sizes)[:, sizes > _ROUNDING / scales.max()]
        windings, self._radii = _circles(lattice)
        self._phases = 2 * np.pi * scale @ dual @ windings.T

    def embed(self, points: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map points (n, d), and directions (n, d) at them, to their images."""
        # A coordinate x of period p goes to (p / 2 pi) (cos, sin)(2 pi x / p).
        phase = points @ self._phases
        rate = directions @ self._phases
        cos = self._radii * np.cos(phase)
        sin = self._radii * np.sin(phase)
        images = [points @ self._straight, cos, sin, np.zeros((len(points), 1))]
        tangents = [directions @ self._straight, -sin * rate, cos * rate, images[-1]]
        if self._rotation is not None:
            images[-1], tangents[-1] = self._cone(self._rotation, points, directions)
        return np.hstack(images), np.hstack(tangents)

    def _cone(
        self, rotation: Rotation, points: np.ndarray, directions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Roll a sector up until its sides meet, which stretches nothing."""
        # With n sectors to a turn, (r, angle) goes to (r sqrt(1 - 1 / n^2), r exp(i n angle) / n).
        plane = (rotation.frame[1] + 1j * rotation.frame[2]) / self._radial
        place = (points - np.asarray(rotation.centre, float)) @ plane
        count = 2 * np.pi / abs(rotation.angle)
        radius = np.abs(place)
        angle = np.angle(place)
        step = directions @ plane * np.exp(-1j * angle)  # radial + i tangential
        wound = np.exp(1j * count * angle)
        slant = np.sqrt(1 - count**-2)
        image = radius / count * wound
        tangent = (step.real / count + 1j * step.imag) * wound
        return (
            np.column_stack([slant * radius, image.real, image.imag]),
            np.column_stack([slant * step.real, tangent.real, tangent.imag]),
        )


def _circles(lattice: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole-number windings (c, m) and radii (c,) of circles that keep a lattice's metric.

    Oblique periods need more circles than there are periods. Selling's reduction finds them: it
    writes the Gram matrix as a positive sum of outer products of whole-number vectors.
    """
    count = len(lattice)
    gram = lattice @ lattice.T
    if count < 2 or np.allclose(gram, np.diag(np.diag(gram)), atol=_ROUNDING * gram.max()):
        return np.eye(count), np.sqrt(np.diag(gram)) / (2 * np.pi)
    if count > 3:
        raise ValueError("more than three translations must be at right angles")
    base = np.vstack([np.eye(count), -np.ones(count)])
    pairs = [
        (i, j, [k for k in range(count + 1) if k not in (i, j)])
        for i, j in combinations(range(count + 1), 2)
    ]
    while acute := [
        (i, j, rest) for i, j, rest in pairs if base[i] @ gram @ base[j] > _ROUNDING * gram.max()
    ]:
        i, _, rest = acute[0]
        base[rest] += base[i] * (2 if count == 2 else 1)
        base[i] *= -1
    windings = [
        np.cross(*base[rest]) if count == 3 else base[rest[0]][::-1] * (1, -1) for *_, rest in pairs
    ]
    squares = [max(-base[i] @ gram @ base[j], 0.0) for i, j, _ in pairs]
    return np.array(windings), np.sqrt(squares) / (2 * np.pi)

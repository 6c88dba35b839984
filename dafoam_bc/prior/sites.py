"""Places where a field is looked at: its value, or its derivative along a direction."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

_ENTRIES_AT_ONCE, _LEAST_ROWS = 2**20, 256
"""A block of 8 MB stays in the processor's cache; one of fewer rows would slow BLAS down."""


def as_points(points: ArrayLike) -> np.ndarray:
    """Shape (n, d); a flat array is n points on a line."""
    array = np.asarray(points, float)
    if array.ndim not in (1, 2) or not np.isfinite(array).all():
        raise ValueError("points must be finite, with shape (n, d) or (n,)")
    return array[:, None] if array.ndim == 1 else array


@dataclass(frozen=True, eq=False)
class Sites:
    """Row i stands for `weights[i] * f + directions[i] . grad f` at `points[i]`."""

    points: np.ndarray
    weights: np.ndarray
    directions: np.ndarray

    @classmethod
    def at(cls, points: ArrayLike, direction: ArrayLike | None = None) -> "Sites":
        """Values or, given a direction for all or for each point, derivatives along it."""
        points = as_points(points)
        if direction is None:
            return cls(points, np.ones(len(points)), np.zeros_like(points))
        given = np.asarray(direction, float)
        directions = np.broadcast_to(given.reshape(-1, points.shape[1]), points.shape)
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        if not (np.isfinite(lengths) & (lengths > 0)).all():
            raise ValueError("a direction must be finite and not zero")
        return cls(points, np.zeros(len(points)), directions / lengths)

    @classmethod
    def joined(cls, parts: Sequence["Sites"]) -> "Sites":
        columns = zip(
            *((part.points, part.weights, part.directions) for part in parts), strict=True
        )
        return cls(*(np.concatenate(column) for column in columns))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | np.ndarray) -> "Sites":
        return Sites(self.points[rows], self.weights[rows], self.directions[rows])

    def scaled(self, factors: np.ndarray) -> "Sites":
        return Sites(self.points, self.weights * factors, self.directions * factors[:, None])

    def chunks(self, partners: int) -> Iterator[slice]:
        """Split the rows into blocks whose covariance with `partners` other sites stays small."""
        step = max(_LEAST_ROWS, _ENTRIES_AT_ONCE // max(partners, 1))
        return (slice(start, start + step) for start in range(0, len(self), step))

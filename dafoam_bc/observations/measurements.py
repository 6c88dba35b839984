"""Measurements: one entry for each number that was measured."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from dafoam_bc.observations.kinds import SHEAR, VELOCITY


@dataclass(frozen=True)
class Measurements:
    """Measured values, in the order of files, then rows, then columns, and in the case's units.

    Attributes:
        points: (values, 3).
        kinds: (values,), each one of those in `kinds.py`.
        values, sigma: (values,). A sigma that was not given is NaN.
        files, rows: (values,), where each was read.
    """

    points: np.ndarray
    kinds: np.ndarray
    values: np.ndarray
    sigma: np.ndarray
    files: np.ndarray
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: np.ndarray) -> "Measurements":
        return Measurements(*(getattr(self, each.name)[which] for each in fields(self)))

    @classmethod
    def at(cls, points: ArrayLike, kinds: ArrayLike) -> "Measurements":
        """Places to probe, with one kind for all or one for each, and nothing measured yet."""
        places = np.array(points, float)
        blank = np.zeros(len(places))
        return cls(places, np.full(len(places), kinds), blank, blank, blank, blank)

    @classmethod
    def joined(cls, parts: Sequence["Measurements"]) -> "Measurements":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def usual_sigma(self, relative: float, absolute: float) -> np.ndarray:
        """sigma = relative size + absolute, for each value.

        A component's size is that of its whole vector: near zero it is no better known.
        """
        sizes = np.abs(self.values)
        spot = np.unique(self.points, axis=0, return_inverse=True)[1]
        for components in (VELOCITY[:3], SHEAR[:3]):
            largest = np.zeros((len(self), 3))
            for axis, kind in enumerate(components):
                np.maximum.at(largest[:, axis], spot[self.kinds == kind], sizes[self.kinds == kind])
            sizes = np.where(
                np.isin(self.kinds, components), np.linalg.norm(largest, axis=1)[spot], sizes
            )
        return relative * sizes + absolute

    def place(self, index: int | np.integer) -> str:
        """Name a value's file and row, for a message."""
        return f"{self.files[index]}, row {self.rows[index]}"

"""Measurements: one entry for each number that was measured."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from dafoam_bc.observations.kinds import PRESSURES, SHEAR, VELOCITY

_TOP = 0.98
"""The quantile that counts as the largest, so that a few wild values do not."""


@dataclass(frozen=True)
class Measurements:
    """Measured values, in the order of files, then rows, then columns, and in the case's units.

    Attributes:
        points: (values, 3).
        kinds: (values,), each one of those in `kinds.py`.
        values, sigma: (values,). A sigma that was not given is NaN.
        files, rows: (values,), where each was read.
        zones: (values,), the name of each one's part of its file, or "".
        valid: (values,), false for those that an instrument has marked as no measurement.
        labels: (values,), what its file calls each one's row, or "".
    """

    points: np.ndarray
    kinds: np.ndarray
    values: np.ndarray
    sigma: np.ndarray
    files: np.ndarray
    rows: np.ndarray
    zones: np.ndarray
    valid: np.ndarray
    labels: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: np.ndarray) -> "Measurements":
        return Measurements(*(getattr(self, each.name)[which] for each in fields(self)))

    @classmethod
    def at(cls, points: ArrayLike, kinds: ArrayLike) -> "Measurements":
        """Places to probe, with one kind for all or one for each, and nothing measured yet."""
        places = np.array(points, float)
        blank = np.zeros(len(places))
        names = np.full(len(places), "", object)
        each = np.full(len(places), kinds)
        return cls(places, each, blank, blank, blank, blank, names, blank == 0, names)

    @classmethod
    def joined(cls, parts: Sequence["Measurements"]) -> "Measurements":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def usual_sigma(self, relative: float, absolute: float) -> np.ndarray:
        """sigma = relative size + absolute, (values,).

        A component's size is that of its whole vector: near zero it is no better known.

        Args:
            relative: a share.
            absolute: in the unit of each value.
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

    def full_scale(self) -> np.ndarray:
        """For each value, the size of those like it: the top speed or stress, or p's range."""
        sizes = self.usual_sigma(1, 0)
        for family in (VELOCITY, PRESSURES, SHEAR, ("k",), ("TI",)):
            if (these := np.isin(self.kinds, family)).any():
                low, high = np.quantile(self.values[these], [1 - _TOP, _TOP])
                spread = high - low if family == PRESSURES else 0
                sizes[these] = spread or np.quantile(sizes[these], _TOP)
        return sizes

    def place(self, index: int | np.integer) -> str:
        """Name a value's file and row, for a message."""
        return f"{self.files[index]}, row {self.rows[index]}"

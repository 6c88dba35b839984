"""Measurements: one entry for each number that was measured."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.observations.kinds import SHEAR, VELOCITY
from dafoam_bc.observations.reading.headings import COORDINATES, FOAM_SHEAR, MEASURED
from dafoam_bc.observations.reading.table import Sheet, Source, read_sheet


@dataclass(frozen=True)
class Measurements:
    """In the order of files, then rows, then columns. A sigma that was not given is NaN."""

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
        """A component's error goes with the size of its vector: near zero it is no better known."""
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
        return f"{self.files[index]}, row {self.rows[index]}"


def read_measurements(
    source: Source, defaults: np.ndarray, faults: Faults, notes: list[str]
) -> Measurements:
    """`defaults` (3,) has the coordinates that may be left out, and NaN for the others."""
    sheet = read_sheet(source, MEASURED, faults)
    names = [name for name in sheet.numbers if name in MEASURED]
    if not names:
        raise InputError(
            f"{source.path} has no column of measurements, only "
            f"{', '.join(sheet.titles.values())}. Name one {', '.join(MEASURED[:10])}, or map it "
            "with `columns`."
        )
    if sheet.ignored:
        notes.append(f"{source.path}: columns not used: {', '.join(sheet.ignored)}.")
    values = np.column_stack([sheet.numbers[name] for name in names])
    sigma = np.column_stack([sigma_of(sheet, name, faults) for name in names])
    points = points_of(sheet, names, defaults, faults)
    row, column = np.nonzero(np.isfinite(values) & np.isfinite(points).all(axis=1)[:, None])
    if not len(row) and not faults:
        raise InputError(f"{source.path} holds no measured value. Fill in its columns.")
    # OpenFOAM's wallShearStress is the force on the fluid; ours is that on the wall.
    signs = np.array([-1 if name in FOAM_SHEAR else 1 for name in names])
    kinds = np.array([dict(zip(FOAM_SHEAR, SHEAR, strict=False)).get(name, name) for name in names])
    return Measurements(
        points[row],
        kinds[column],
        (values * signs)[row, column],
        sigma[row, column],
        np.full(len(row), str(source.path), dtype=object),
        sheet.rows[row],
    )


def sigma_of(sheet: Sheet, name: str, faults: Faults, zero_allowed: bool = False) -> np.ndarray:
    """From the quantity's own column of sigmas, else from the common one."""
    sigma = np.full(len(sheet.rows), np.nan)
    for column, factor in (("sigma", sheet.sigma_factors.get(name)), (f"sigma_{name}", 1.0)):
        if column not in sheet.numbers or factor is None:
            continue
        given = sheet.numbers[column]
        wrong = (given < 0 if zero_allowed else given < 1e-100) & np.isfinite(sheet.numbers[name])
        for index in np.flatnonzero(wrong):
            faults.append(
                f"{sheet.place(index, column)}: a sigma must be positive, not {given[index]:g}. "
                "Give the measurement's standard deviation."
            )
        sigma = np.where(np.isnan(given), sigma, given * factor)
    return sigma


def points_of(
    sheet: Sheet, names: Collection[str], defaults: np.ndarray, faults: Faults
) -> np.ndarray:
    """Shape (rows, 3)."""
    measured = np.any([np.isfinite(sheet.numbers[name]) for name in names], axis=0)
    points = np.tile(defaults, (len(sheet.rows), 1))
    for axis, name in enumerate(COORDINATES):
        if name in sheet.numbers:
            given = sheet.numbers[name]
            points[:, axis] = np.where(np.isnan(given), defaults[axis], given)
        elif np.isnan(defaults[axis]):
            raise InputError(
                f"{sheet.path} has no column {name}, which this mesh needs. Add it or, for a "
                f"profile, set constants = {{ {name} = ... }} beside `file`."
            )
        for index in np.flatnonzero(np.isnan(points[:, axis]) & measured & ~sheet.faulty):
            faults.append(f"{sheet.place(index, name)}: the position is missing. Fill it in.")
    return points

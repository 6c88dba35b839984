"""From a table's columns to measurements, with their positions and sigmas."""

from collections.abc import Collection

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.observations.kinds import SHEAR
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.reading.headings import COORDINATES, FOAM_SHEAR, MEASURED
from dafoam_bc.observations.reading.numbers import LARGEST
from dafoam_bc.observations.reading.table import DataFile, DataTable, read_table


def read_measurements(
    source: DataFile, defaults: np.ndarray, faults: Faults, notes: list[str]
) -> Measurements:
    """Read one file. Faults in single cells are added to `faults`, and remarks to `notes`.

    `defaults` (3,) has the coordinates that may be left out, and NaN for the others.
    """
    table = read_table(source, MEASURED, faults)
    names = [name for name in table.numbers if name in MEASURED]
    if not names:
        usual = ", ".join(name for name in MEASURED if name not in FOAM_SHEAR)
        raise InputError(
            f"{source.path} has no column of measurements, only "
            f"{', '.join(table.titles.values())}. Name one {usual}, or map it "
            "with `columns`."
        )
    if table.ignored:
        notes.append(f"{source.path}: columns not used: {', '.join(table.ignored)}.")
    values = np.column_stack([table.numbers[name] for name in names])
    sigma = np.column_stack([sigma_of(table, name, faults) for name in names])
    points = points_of(table, names, defaults, faults)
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
        table.rows[row],
    )


def sigma_of(table: DataTable, name: str, faults: Faults, zero_allowed: bool = False) -> np.ndarray:
    """A quantity's sigmas (rows,): from its own column, else the common one, else NaN."""
    sigma = np.full(len(table.rows), np.nan)
    for column, factor in (("sigma", table.sigma_factors.get(name)), (f"sigma_{name}", 1.0)):
        if column not in table.numbers or factor is None:
            continue
        given = table.numbers[column]
        wrong = (given < 0 if zero_allowed else given < 1 / LARGEST) & np.isfinite(
            table.numbers[name]
        )
        for index in np.flatnonzero(wrong):
            faults.append(
                f"{table.place(index, column)}: a sigma must be positive, not {given[index]:g}. "
                "Give the measurement's standard deviation."
            )
        sigma = np.where(np.isnan(given), sigma, given * factor)
    return sigma


def points_of(
    table: DataTable, names: Collection[str], defaults: np.ndarray, faults: Faults
) -> np.ndarray:
    """The positions, (rows, 3). A row that gives any of `names` must have its position."""
    measured = np.any([np.isfinite(table.numbers[name]) for name in names], axis=0)
    points = np.tile(defaults, (len(table.rows), 1))
    for axis, name in enumerate(COORDINATES):
        if name in table.numbers:
            given = table.numbers[name]
            points[:, axis] = np.where(np.isnan(given), defaults[axis], given)
        elif np.isnan(defaults[axis]):
            raise InputError(
                f"{table.path} has no column {name}, which this mesh needs. Add it or, for a "
                f"profile, set constants = {{ {name} = ... }} beside `file`."
            )
        for index in np.flatnonzero(np.isnan(points[:, axis]) & measured & ~table.faulty):
            faults.append(f"{table.place(index, name)}: the position is missing. Fill it in.")
    return points

"""From a table's columns to measurements, with their positions and sigmas."""

from collections.abc import Collection

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.observations import turning
from dafoam_bc.observations.kinds import ON_WALLS, SHEAR, TURBULENCE, VELOCITY
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.reading import compass
from dafoam_bc.reading.columns import offered
from dafoam_bc.reading.table import DataTable, read_table
from dafoam_bc.reading.tables.headings import MEASURED
from dafoam_bc.reading.tables.numbers import LARGEST
from dafoam_bc.reading.tables.source import VTK, Account, DataFile
from dafoam_bc.reading.tables.units import COEFFICIENTS, COORDINATES, FOAM_SHEAR

_NAMES = (*MEASURED, *TURBULENCE)
_WALL_NAMES = {*ON_WALLS, *FOAM_SHEAR, *COEFFICIENTS}


def read_measurements(
    source: DataFile, defaults: np.ndarray, faults: Faults, account: Account
) -> Measurements:
    """Read one file. The kinds may include Cp and Cf.

    Args:
        defaults: (3,) in m, the coordinates that may be left out, and NaN for the others. Values
            on walls may lack one more, which is then NaN.
        faults: gathers those in single cells. Any other is raised.
        account: gathers what was made of the file.
    """
    own = turning.in_own_axes(defaults, source.rotation, source.shift)
    needed = [name for name, default in zip(COORDINATES, own, strict=True) if np.isnan(default)]
    table = read_table(source, _NAMES, faults, account, needed)
    names = [name for name in table.numbers if name in _NAMES]
    if not names:
        usual = ", ".join(name for name in _NAMES if name not in FOAM_SHEAR)
        raise InputError(
            f"{source.path} has no column of measurements. {offered(table.headings)} Name one "
            f"{usual}, or map it with `columns`."
        )
    lacking = [name for name in needed if name not in table.numbers]
    if len(lacking) != 1 or not {*names} <= _WALL_NAMES or source.rotation:
        lacking = []
    points = points_of(table, names, np.where(np.isin(COORDINATES, lacking), 0, own), faults)
    is_placed = np.isfinite(points).all(axis=1)
    if account.format == VTK:
        names = _without_padding(table, names, points, needed, account)
    points = turning.moved(points, defaults, source.rotation, source.shift, table.numbers)
    points[:, np.isin(COORDINATES, lacking)] = np.nan

    if not source.keep_invalid:
        _mark_blank_vectors(table, account)
    columns = _in_case_axes(source, table, names, faults, account)
    if not source.keep_invalid:
        columns = _without_idle(columns, defaults, account)
    kinds = np.array([each.kind for each in columns])
    values = np.column_stack([each.values for each in columns])
    sigma = np.column_stack([each.sigma for each in columns])
    valid = np.column_stack([each.valid for each in columns])
    row, column = np.nonzero(np.isfinite(values) & is_placed[:, None])
    if not len(row) and not faults and not source.snapshots:
        raise InputError(f"{source.path} holds no measured value. Fill in its columns.")
    return Measurements(
        points[row],
        kinds[column],
        values[row, column],
        sigma[row, column],
        np.full(len(row), str(source.path), dtype=object),
        table.rows[row],
        table.zones[row],
        valid[row, column],
        table.labels[row],
    )


def _without_padding(
    table: DataTable, names: list[str], points: np.ndarray, needed: list[str], account: Account
) -> list[str]:
    """VTK's vectors have three components, so a plane's third is written as zero if unmeasured.

    Along an axis that is not `needed`, `_without_idle` deals with it.
    """
    padding = [
        component
        for axis, component, coordinate in zip(COORDINATES, VELOCITY, points.T, strict=False)
        if component in names
        and axis in needed
        and np.ptp(coordinate) == 0
        and not np.nan_to_num(table.numbers[component]).any()
    ]
    if not padding or padding == names:
        return names
    account.remarks.append(f"{' and '.join(padding)} is zero throughout, so it is left out.")
    return [name for name in names if name not in padding]


def _without_idle(
    columns: list[turning.Values], defaults: np.ndarray, account: Account
) -> list[turning.Values]:
    """Rule out zeros along an axis that the mesh is one cell thick in. They dilute the misfit."""
    idle = [
        each.kind
        for each in columns
        if each.kind in np.array([VELOCITY[:3], SHEAR[:3]])[:, ~np.isnan(defaults)]
        and not np.nan_to_num(each.values[each.valid]).any()
    ]
    if not idle or len(idle) == len(columns):
        return columns
    account.remarks.append(f"{' and '.join(idle)} is zero throughout, so it is left out.")
    account.read |= {n: e._replace(assumed=()) for n, e in account.read.items() if n in idle}
    return [e._replace(valid=e.valid & (e.kind not in idle)) for e in columns]


def _in_case_axes(
    source: DataFile, table: DataTable, names: list[str], faults: Faults, account: Account
) -> list[turning.Values]:
    """The measured columns, with our signs, and with components along the case's axes."""
    columns = []
    for name in names:
        sigma = sigma_of(table, name, faults)
        own = turning.Values(name, table.numbers[name], sigma, ~table.invalid[name])
        if name in FOAM_SHEAR:  # OpenFOAM's is the force on the fluid; ours is that on the wall
            own = own._replace(kind=SHEAR[FOAM_SHEAR.index(name)], values=-own.values)
        columns.append(own)
    if table.direction:
        columns = compass.resolved(source, columns, *table.direction, account)
    try:
        return turning.turned(columns, source.rotation)
    except ValueError as error:
        raise InputError(f"{source.path}: {error}.") from None


def _mark_blank_vectors(table: DataTable, account: Account) -> None:
    """Zero vectors with a sigma of zero are where an instrument saw nothing, even on a wall."""
    names = [name for name in VELOCITY if name in table.numbers]
    sigmas = [
        key for key in ("sigma", *(f"sigma_{name}" for name in names)) if key in table.numbers
    ]
    if len(names) > 1 and sigmas:
        blank = np.all([table.numbers[key] == 0 for key in (*names, *sigmas)], axis=0)
        account.leave_out("with a zero vector", table.rows[blank & ~table.invalid[names[0]]])
        table.invalid.update({name: table.invalid[name] | blank for name in names})


def sigma_of(table: DataTable, name: str, faults: Faults, zero_allowed: bool = False) -> np.ndarray:
    """A quantity's sigmas (rows,): from its own column, else the common one, else NaN."""
    values = table.numbers[name]
    sigma = np.full(len(values), np.nan)
    for column, factor in (("sigma", table.sigma_factors.get(name)), (f"sigma_{name}", 1.0)):
        if column not in table.numbers or factor is None:
            continue
        given = table.numbers[column]
        wrong = given < 0 if zero_allowed else given < 1 / LARGEST
        for index in np.flatnonzero(wrong & np.isfinite(values) & ~table.invalid[name]):
            faults.append(
                f"{table.place(index, column)}: a sigma must be positive, not {given[index]:g}. "
                "Give the measurement's standard deviation."
            )
        if column in table.shares:  # of the whole vector, if its components have it in common
            together = VELOCITY[:3] if column == "sigma" and name in VELOCITY[:3] else [name]
            parts = [
                np.where(table.invalid[n], 0, table.numbers[n])
                for n in together
                if n in table.numbers
            ]
            sizes = np.linalg.norm(np.nan_to_num(parts), axis=0)
            given = np.where(sizes > 0, given * sizes, np.nan)
        sigma = np.where(np.isnan(given), sigma, given * factor)
    return sigma


def points_of(
    table: DataTable, names: Collection[str], defaults: np.ndarray, faults: Faults
) -> np.ndarray:
    """The positions, (rows, 3). A row that gives any of `names` must have its position."""
    measured = np.any([np.isfinite(table.numbers[n]) & ~table.invalid[n] for n in names], axis=0)
    points = np.tile(defaults, (len(table.rows), 1))
    for axis, name in enumerate(COORDINATES):
        if name in table.numbers:
            given = table.numbers[name]
            points[:, axis] = np.where(np.isnan(given), defaults[axis], given)
        elif np.isnan(defaults[axis]):
            zone = table.zones[0]
            by_zone = f', or for each zone as in zones = {{ "{zone}" = {{ {name} = ... }} }}'
            raise InputError(
                f"{table.path} has no column {name}, which this mesh needs. "
                f"{offered(table.headings)} Map one with `columns` or, for a profile, set "
                f"constants = {{ {name} = ... }} beside `file`{by_zone if zone else ''}."
            )
        for index in np.flatnonzero(np.isnan(points[:, axis]) & measured & ~table.faulty):
            faults.append(f"{table.place(index, name)}: the position is missing. Fill it in.")
    return points

"""One of a study's files, or a series of snapshots, as measurements in a case."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.measured.taps import main_axis, on_walls, with_our_kinds
from dafoam_bc.observations.averaging import LEAST_SNAPSHOTS, over_snapshots
from dafoam_bc.observations.kinds import VELOCITY
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.observations.profiles import in_order
from dafoam_bc.reading.extraction import read_measurements
from dafoam_bc.reading.tables import limits
from dafoam_bc.reading.tables.source import PLAIN, Account, DataFile, some

_ON_THE_WALL = 0.1
"""Of the way from a wall to its cell's centre."""


def load_file(
    source: DataFile, prober: Prober, drop_outside: bool, faults: Faults, account: Account
) -> Measurements:
    """Read it and place it. Its invalid values are still there, as a covariance counts them.

    Args:
        drop_outside: whether a wall value that meets no wall is left out, and is no fault.
        faults: gathers those in single rows. Any other is raised.
        account: gathers what was made of the file.
    """
    paths = limits.matching(source.path)
    if len(paths) > 1 and not source.snapshots:
        raise InputError(
            f"{source.path} matches {len(paths):,} files. Set snapshots = true to average them, "
            "or list each under [[observations.files]]."
        )

    def parts() -> Iterator[Measurements]:
        total = 0
        for path in paths:
            part = read_measurements(replace(source, path=path), prober.defaults, faults, account)
            total += len(part)
            if total > limits.MAX_ARRAY_VALUES:
                raise limits.too_many_values(source.path)
            if not source.keep_invalid:
                zero = _zero_vectors(part, prober) & part.valid
                account.leave_out("with a zero vector", part.rows[zero])
                part = replace(part, valid=part.valid & ~zero)
            yield part[part.valid] if source.snapshots else part

    measured = _averaged(source, parts(), prober, account) if source.snapshots else next(parts())
    account.is_relative = bool((measured.kinds == "Cp").any())
    lost = Faults() if drop_outside else faults
    measured = on_walls(measured, source, prober, lost, account)
    if not measured.valid.any() and not faults:
        raise InputError(
            f"{source.path} has no valid value. Left out: {'; '.join(account.omissions)}. If that "
            "is wrong, set keep_invalid = true beside `file`."
        )
    if not source.zones and account.format != PLAIN:
        _refuse_repeats(source, measured[measured.valid])
    return with_our_kinds(measured, prober)


def _zero_vectors(measured: Measurements, prober: Prober) -> np.ndarray:
    """Find the velocities that are exactly zero in all of a row, and are not on a wall.

    One component alone counts only if it is the speed, or lies along the main flow.
    """
    is_zero = np.zeros(len(measured), bool)
    is_velocity = np.isin(measured.kinds, VELOCITY)
    if not (is_velocity & (measured.values == 0)).any():
        return is_zero
    own = measured[is_velocity]
    row = in_order(np.column_stack([own.rows, own.points]))
    is_telling = np.isin(own.kinds, (VELOCITY[main_axis(prober)], VELOCITY[3]))
    is_vector = (np.bincount(row) > 1) | (np.bincount(row, is_telling) > 0)
    is_zero[is_velocity] = (is_vector & (np.bincount(row, own.values != 0) == 0))[row]
    if is_zero.any() and len(prober.walls):
        is_zero[is_zero] = _are_off_walls(measured.points[is_zero], prober)
    return is_zero


def _are_off_walls(points: np.ndarray, prober: Prober) -> np.ndarray:
    mesh = prober.mesh
    points = prober.locator.flattened(points)
    faces, distance = prober.locator.nearest_faces(points, prober.walls)
    offsets = mesh.face_centres[faces] - mesh.centres[mesh.owner[faces]]
    depth = np.sum(offsets * mesh.normals(faces), axis=1)
    return (distance > _ON_THE_WALL * depth) | (prober.locator.cells(points) < 0)


def _averaged(
    source: DataFile, parts: Iterator[Measurements], prober: Prober, account: Account
) -> Measurements:
    mean, counts = over_snapshots(parts, prober.mesh_size)
    if counts.max(initial=0) < LEAST_SNAPSHOTS:
        raise InputError(
            f"{source.path}: no point has {LEAST_SNAPSHOTS} valid snapshots. "
            "Give more, with a pattern such as B*.txt, or remove `snapshots`."
        )
    enough = counts >= LEAST_SNAPSHOTS
    account.leave_out(f"valid in under {LEAST_SNAPSHOTS} snapshots", mean.rows[~enough])
    account.remarks.append(
        f"Each value is the mean of up to {counts.max():,} snapshots, with its standard error "
        "added to any sigma that they state."
    )
    return replace(mean, files=np.full(len(mean), str(source.path), object))[enough]


def _refuse_repeats(source: DataFile, measured: Measurements) -> None:
    """Zones with the same points are other instants or other conditions, and not more data."""
    names = list(dict.fromkeys(measured.zones))
    if len(names) < 2:
        return
    spot = in_order(np.column_stack([measured.points, in_order(measured.kinds)]))
    pairs = np.unique(np.column_stack([spot, in_order(measured.zones.astype(str))]), axis=0)
    if np.mean(np.bincount(pairs[:, 0]) > 1) > 0.5:
        quoted = some([f'"{name}"' for name in names])
        raise InputError(
            f"{source.path} has {len(names):,} zones at the same points: {quoted}. Choose with "
            "`zones`, and give each its position if they differ; or average them with "
            "snapshots = true."
        )

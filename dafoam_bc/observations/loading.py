"""One of a study's files, or a series of snapshots, as measurements in a case."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.observations import placing
from dafoam_bc.observations.averaging import LEAST_SNAPSHOTS, over_snapshots
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.observations.profiles import in_order
from dafoam_bc.observations.reading import limits
from dafoam_bc.observations.reading.extraction import read_measurements
from dafoam_bc.observations.reading.source import PLAIN, Account, DataFile, some


def load_file(
    source: DataFile, prober: Prober, drop_outside: bool, faults: Faults, account: Account
) -> Measurements:
    """Read it and place it. Its invalid values are still there, as a covariance counts them."""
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
            if (total := total + len(part)) > limits.MAX_ARRAY_VALUES:
                raise limits.too_many_values(source.path)
            if not source.keep_invalid:
                zero = placing.zero_vectors(part, prober) & part.valid
                account.leave_out("with a zero vector", part.rows[zero])
                part = replace(part, valid=part.valid & ~zero)
            if source.snapshots and prober.as_begun:
                part = replace(part, sigma=np.full(len(part), np.nan))
            yield part[part.valid] if source.snapshots else part

    measured = _averaged(source, parts(), account) if source.snapshots else next(parts())
    account.is_relative = bool((measured.kinds == "Cp").any())
    lost = Faults() if drop_outside else faults
    measured = placing.on_walls(measured, source, prober, lost, account)
    if not measured.valid.any() and not faults:
        raise InputError(
            f"{source.path} has no valid value. Left out: {'; '.join(account.omissions)}. If that "
            "is wrong, set keep_invalid = true beside `file`."
        )
    if not source.zones and account.format != PLAIN:
        _refuse_repeats(source, measured[measured.valid])
    return placing.with_our_kinds(measured, prober)


def _averaged(source: DataFile, parts: Iterator[Measurements], account: Account) -> Measurements:
    mean, counts = over_snapshots(parts)
    if counts.max(initial=0) < LEAST_SNAPSHOTS:
        raise InputError(
            f"{source.path}: no point has {LEAST_SNAPSHOTS} valid snapshots, at exactly the same "
            "position. Give more, with a pattern such as B*.txt, or remove `snapshots`."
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

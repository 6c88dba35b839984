"""Known values and derivatives of `nut` inside the domain, as constraints on the prior."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.mesh.gradient import midpoint_gradient
from dafoam_bc.numerals import written
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.prior import Constraint
from dafoam_bc.reading.extraction import points_of, sigma_of
from dafoam_bc.reading.table import DataTable, read_table
from dafoam_bc.reading.tables.headings import DIRECTION
from dafoam_bc.reading.tables.source import Account, DataFile
from dafoam_bc.reading.tables.units import NUT_SLOPES

_NEAR_ZERO = 0.02
"""Of the mean nut. Below it, an error that is small in nut is large in its logarithm."""
_MOST_ROWS = 2000
"""Each row is a pivot of the conditioning, whose limit the patches must share."""


def known_constraints(path: Path, prober: Prober, warnings: list[str]) -> list[Constraint]:
    """Read a file of known nut as constraints on delta = log(nut / baseline).

    delta' = nut' / nut - baseline' / baseline, so a slope of nut gives that of delta if it is
    zero, or if nut is known there too. Doubtful rows are added to `warnings`.
    """
    faults = Faults()
    account = Account(path)
    table = read_table(DataFile(path), ("nut", *NUT_SLOPES, *DIRECTION), faults, account)
    account.tell()
    for name, invalid in table.invalid.items():
        table.numbers[name][invalid] = np.nan
    names = [name for name in ("nut", *NUT_SLOPES) if name in table.numbers]
    if not names or len(table.rows) > _MOST_ROWS:
        raise InputError(
            f"{path} needs a column nut, or one of {', '.join(NUT_SLOPES)}, and at most "
            f"{_MOST_ROWS} rows."
        )
    points = points_of(table, names, prober.defaults, faults)
    sigma = {
        name: np.nan_to_num(sigma_of(table, name, faults, zero_allowed=True)) for name in names
    }
    faults.raise_any()
    rows = np.flatnonzero(np.any([np.isfinite(table.numbers[name]) for name in names], axis=0))
    files = np.full(len(rows), str(path))
    prober.misplaced(
        replace(Measurements.at(points[rows], "nut"), files=files, rows=table.rows[rows]),
        faults,
    )
    faults.raise_any()

    mesh = prober.mesh
    nut = prober.case.values("nut")
    at = prober.scalar(prober.locator.flattened(points[rows]))
    typical = np.average(nut, weights=mesh.volumes)
    constraints = []
    for row, baseline, slope in zip(rows, at @ nut, at @ midpoint_gradient(mesh)(nut), strict=True):
        value = table.numbers["nut"][row] if "nut" in names else np.nan
        if value <= 0 or baseline <= 0:
            faults.append(
                f"{table.place(row)}: nut, and the baseline there ({written(baseline)}), must be "
                "positive. Remove the row."
            )
            continue
        if baseline < _NEAR_ZERO * typical:
            warnings.append(
                f"{table.place(row)}: the baseline nut is near zero there "
                f"({written(baseline, digits=2)}, against a mean of {written(typical, digits=2)}), "
                "so a small difference bends the whole prior. Move the point away from the wall."
            )
        if np.isfinite(value):
            constraints.append(
                Constraint(points[[row]], np.log(value / baseline), error=sigma["nut"][row] / value)
            )
        for name in (
            name for name in names if name != "nut" and np.isfinite(table.numbers[name][row])
        ):
            given = table.numbers[name][row]
            error = sigma[name][row]
            with faults.gather():
                direction = _direction(table, row, name)
                if np.isnan(value) and (given or error):
                    raise InputError(
                        f"{table.place(row, name)}: a derivative that is not exactly zero needs "
                        "nut in the same row, because the slope of a lognormal field depends on "
                        "its value. Add it."
                    )
                size = value if np.isfinite(value) else 1.0
                error = np.hypot(error, given * sigma["nut"][row] / size if given else 0) / size
                constraints.append(
                    Constraint(
                        points[[row]],
                        derivative=given / size - slope @ direction / baseline,
                        direction=direction,
                        error=error,
                    )
                )
    faults.raise_any()
    return constraints


def _direction(table: DataTable, row: np.integer, name: str) -> np.ndarray:
    if name != "dnut_dn":
        return np.eye(3)[NUT_SLOPES.index(name)]
    direction = np.nan_to_num(
        [table.numbers[n][row] if n in table.numbers else 0.0 for n in DIRECTION]
    )
    if not direction.any():
        raise InputError(
            f"{table.place(row, name)}: give its direction in the columns nx, ny and nz."
        )
    return direction / np.linalg.norm(direction)

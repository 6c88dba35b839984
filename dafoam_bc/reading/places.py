"""A file of places, at which nothing was measured."""

from dataclasses import replace

import numpy as np

from dafoam_bc.errors import Faults
from dafoam_bc.observations import turning
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.reading.extraction import points_of
from dafoam_bc.reading.table import read_table
from dafoam_bc.reading.tables.source import Account, DataFile
from dafoam_bc.reading.tables.units import COORDINATES


def read_places(
    source: DataFile, defaults: np.ndarray, faults: Faults, account: Account
) -> Measurements:
    """Read one entry, of the kind Umag, for each row. The arguments are `read_measurements`'s."""
    own = turning.in_own_axes(defaults, source.rotation, source.shift)
    needed = [name for name, default in zip(COORDINATES, own, strict=True) if np.isnan(default)]
    table = read_table(source, (), faults, account, needed)
    points = points_of(table, (), own, faults)
    for index, axis in np.argwhere(np.isnan(points) & ~table.faulty[:, None]):
        place = table.place(index, COORDINATES[axis])
        faults.append(f"{place}: the position is missing. Fill it in.")
    places = replace(
        Measurements.at(
            turning.moved(points, defaults, source.rotation, source.shift, table.numbers), "Umag"
        ),
        files=np.full(len(points), str(source.path), object),
        rows=table.rows,
        labels=table.labels,
    )
    return places[np.isfinite(points).all(axis=1)]

"""The errors that a study's measurements share: offsets, gains, a pressure level, smooth noise."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dafoam_bc.config.measurements import Errors
from dafoam_bc.errors import InputError
from dafoam_bc.inversion.correlation import decorrelator
from dafoam_bc.observations.kinds import FAMILIES, PRESSURES
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.profiles import profile_numbers

LEVEL = "pressure level"
_WIDE = 10
"""Times the gap between the pressures and the baseline's: a level that is as good as unknown."""
_MOST_ERRORS = 2000
"""Their matrix is dense."""


class SharedError(NamedTuple):
    """An error of this `sigma`, which adds itself times `pattern` to the values in `rows`."""

    name: str
    where: str
    sigma: float
    rows: np.ndarray
    pattern: np.ndarray

    @property
    def is_gain(self) -> bool:
        return self.name.endswith(" gain")


Sources = Sequence[tuple[Errors, np.ndarray]]
"""For each file: its keys, and the numbers of its values."""


def shared_errors(
    measured: Measurements, baseline: np.ndarray, sources: Sources, floating: np.ndarray
) -> list[SharedError]:
    """List them, file by file.

    Args:
        baseline: (values,), the case's own predictions. A gain multiplies these. If it multiplied
            the measured values, their noise would bias it.
        floating: (values,), marks those whose level, if they are pressures, is unknown.
    """
    found: list[SharedError] = []
    for errors, rows in sources:
        file = Path(measured.files[rows[0]]).name
        if errors.shared_by == "profile":
            parts = list(_profiles(measured, rows, file))
        else:
            parts = [(file, rows)]
        for where, own in parts:
            found += _offsets_and_gains(errors, where, own, measured.kinds[own], baseline)
        pressures = rows[np.isin(measured.kinds[rows], PRESSURES)]
        if floating[rows[0]] and len(pressures):
            gaps = np.abs(measured.values - baseline)[pressures] + measured.sigma[pressures]
            sigma = _WIDE * float(gaps.max() + np.ptp(baseline[pressures]))
            found.append(SharedError(LEVEL, file, sigma, pressures, np.ones(len(pressures))))
    if len(found) > _MOST_ERRORS:
        raise InputError(
            f"[observations] has {len(found):,} offsets and gains, and the limit is "
            f'{_MOST_ERRORS:,}. Join files, or set shared_by = "file".'
        )
    return found


def _offsets_and_gains(
    errors: Errors, where: str, rows: np.ndarray, kinds: np.ndarray, baseline: np.ndarray
) -> Iterator[SharedError]:
    """Those of the values numbered `rows`, which are of these `kinds`."""
    for kind in dict.fromkeys(kinds):
        these = rows[kinds == kind]
        if sigma := errors.offset_of(kind):
            yield SharedError(f"{kind} offset", where, sigma, these, np.ones(len(these)))
    for family, members in FAMILIES.items():
        these = rows[np.isin(kinds, members)]
        if errors.gain_sigma and len(these):
            yield SharedError(f"{family} gain", where, errors.gain_sigma, these, baseline[these])


def shared_matrix(errors: Sequence[SharedError], count: int) -> sparse.csr_array | None:
    """The matrix (values, errors) with each error of one sigma as a column, if there are any."""
    if not errors:
        return None
    columns = np.repeat(np.arange(len(errors)), [len(each.rows) for each in errors])
    entries = np.concatenate([each.sigma * each.pattern for each in errors])
    rows = np.concatenate([each.rows for each in errors])
    return sparse.csr_array((entries, (rows, columns)), (count, len(errors)))


def noise_decorrelator(measured: Measurements, sources: Sources) -> sparse.csr_array | None:
    """That of `Data`, if any noise is correlated. It is so within one file, and one kind."""
    if not any(errors.correlation_length for errors, _ in sources):
        return None
    order = []
    blocks = []
    for errors, rows in sources:
        for kind in dict.fromkeys(measured.kinds[rows]):
            these = rows[measured.kinds[rows] == kind]
            order.append(these)
            length = errors.correlation_length
            blocks.append(
                decorrelator(measured.points[these] / length)
                if length
                else sparse.eye_array(len(these))
            )
    places = np.argsort(np.concatenate(order))
    return sparse.csr_array(sparse.block_diag(blocks))[places][:, places]


def _profiles(
    measured: Measurements, rows: np.ndarray, file: str
) -> Iterator[tuple[str, np.ndarray]]:
    """The name and the rows of each of a file's profiles."""
    numbers = profile_numbers(measured[rows])
    for number in range(numbers.max() + 1):
        own = rows[numbers == number]
        part = measured.zones[own[0]] or f"from row {measured.rows[own[0]]}"
        yield f"{file}, {part}" if numbers.any() else file, own

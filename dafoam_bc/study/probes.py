"""A study's measurements: read, placed in the mesh, and given their errors."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.inversion.data import Data
from dafoam_bc.observations.kinds import PRESSURES
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.probing import Prober
from dafoam_bc.observations.reading.covariance import read_covariance
from dafoam_bc.observations.reading.measured import read_measurements
from dafoam_bc.observations.reading.table import DataFile
from dafoam_bc.study.config.settings import (
    UNKNOWN,
    Files,
    FileSettings,
    ObservationSettings,
    Reading,
)
from dafoam_bc.study.shared_errors import (
    LEVEL,
    SharedError,
    noise_decorrelator,
    shared_errors,
    shared_matrix,
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Probes:
    """The values `measured`, as `data` to be fitted, and the `operator` that predicts them.

    `assumed_sigmas` says whether any value had no sigma of its own, and got the study's. `shared`
    are the columns of `data.shared`.
    """

    measured: Measurements
    data: Data
    operator: Operator
    assumed_sigmas: bool
    shared: list[SharedError]

    @property
    def band_sigma(self) -> np.ndarray:
        """The standard deviation (K,) of each value's whole error, less any unknown level."""
        variance = self.data.sigma**2
        for each in (each for each in self.shared if each.name != LEVEL):
            variance[each.rows] += (each.sigma * each.pattern) ** 2
        return np.sqrt(variance)

    def levels(self, predictions: np.ndarray) -> np.ndarray:
        """The unknown pressure level (K,) that brings predictions nearest to the values, or 0."""
        levels, gaps = np.zeros(len(predictions)), self.data.values - predictions
        for each in (each for each in self.shared if each.name == LEVEL):
            if len(rows := each.rows[np.isfinite(gaps[each.rows])]):
                levels[each.rows] = np.average(gaps[rows], weights=self.data.sigma[rows] ** -2)
        return levels

    def shared_part(self, predictions: np.ndarray) -> np.ndarray:
        """What the shared errors add to each value (K,), if these predictions are the truth."""
        if not self.shared:
            return np.zeros(len(predictions))
        return self.data.shared @ self.data.shared_errors(predictions)[0]


def read_files(
    files: list[FileSettings], settings: ObservationSettings, defaults: np.ndarray, faults: Faults
) -> list[Measurements]:
    """Read those of the files that can be read. `defaults` are as for `read_measurements`."""
    notes: list[str] = []
    parts = []
    for each in files:
        reading = {key: getattr(each, key) for key in Reading.model_fields}
        with faults.gather():
            parts.append(
                read_measurements(
                    DataFile(each.file, density=settings.density, **reading),
                    defaults,
                    faults,
                    notes,
                )
            )
    for note in notes:
        log.info(note)
    return parts


def load_probes(
    settings: ObservationSettings, prober: Prober, held_out: Files | None = None
) -> Probes:
    """Read, place and weigh the measurements, or else those `held_out`, which get no covariance."""
    table, faults = held_out or settings, Faults()
    parts = read_files(table.all_files, settings, prober.defaults, faults)
    if not parts:
        raise InputError(*faults)
    measured = Measurements.joined(parts)
    keep = ~prober.misplaced(measured, None if settings.drop_outside else faults)
    reference = _reference(settings, prober, measured, faults)
    covariance = None
    if settings.covariance and not held_out:
        with faults.gather():
            covariance = read_covariance(settings.covariance, len(measured))[np.ix_(keep, keep)]
    usual = measured.usual_sigma(settings.relative_error, settings.absolute_error)
    unstated = np.isnan(measured.sigma) & (covariance is None)
    for index in np.flatnonzero(unstated & (usual == 0)):
        faults.append(
            f"{measured.place(index)}: this value's sigma would be zero. Set "
            "observations.absolute_error."
        )
    if settings.drop_outside and not keep.any():
        prober.misplaced(measured, faults)
    faults.raise_any()

    if not keep.all():
        log.info(
            f"Left out {np.count_nonzero(~keep)} of {len(keep)} values, which lie outside the "
            "fluid."
        )
    sigma = np.where(unstated, usual, measured.sigma)[keep]
    measured, error = measured[keep], sigma if covariance is None else covariance
    origins = np.repeat(np.arange(len(parts)), [len(part) for part in parts])[keep]
    sources = [
        (file.over(table, settings), rows)
        for number, file in enumerate(table.all_files)
        if len(rows := np.flatnonzero(origins == number))
    ]
    if covariance is not None and any(errors.correlation_length for errors, _ in sources):
        raise InputError(
            f"{settings.covariance} already says how the noise is correlated. Remove "
            "observations.covariance, or each correlation_length."
        )
    try:
        measured = replace(measured, sigma=Data(measured.values, error).sigma)
    except ValueError as flaw:
        raise InputError(f"{settings.covariance}: {flaw}. Correct the matrix.") from None
    operator, unknown_level = (
        prober.operator(measured, reference),
        settings.pressure_reference == UNKNOWN,
    )
    shared = shared_errors(measured, operator(prober.case.flow), sources, unknown_level)
    data = Data(
        measured.values,
        error,
        noise_decorrelator(measured, sources),
        shared_matrix(shared, len(measured)),
    )
    return Probes(measured, data, operator, bool(unstated.any()), shared)


def _reference(
    settings: ObservationSettings, prober: Prober, measured: Measurements, faults: Faults
) -> np.ndarray | None:
    """Check the point (3,) that pressures are relative to, or warn if one is lacking."""
    pressures = np.flatnonzero(np.isin(measured.kinds, PRESSURES))
    if settings.pressure_reference == UNKNOWN:
        return None
    if settings.pressure_reference is None:
        if len(pressures) and not prober.fixes_level_of_pressure():
            log.warning(
                f"{measured.files[pressures[0]]}: no patch fixes the level of p, so these "
                "pressures are taken as relative to the solver's reference cell. Set "
                "observations.pressure_reference to the point where yours is zero, or to "
                f'"{UNKNOWN}".'
            )
        return None
    point = np.array(settings.pressure_reference)
    either = Measurements.at([point, point], PRESSURES)
    if prober.misplaced(either, None).all():
        faults.append(
            f"observations.pressure_reference {point.tolist()} is neither in the fluid nor on a "
            "wall. Move it."
        )
    return point

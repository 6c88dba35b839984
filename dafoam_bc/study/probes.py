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
from dafoam_bc.study.config.settings import FileSettings, ObservationSettings, Reading

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Probes:
    """The values `measured`, as `data` to be fitted, and the `operator` that predicts them.

    `assumed_sigmas` says whether any value had no sigma of its own, and got the study's.
    """

    measured: Measurements
    data: Data
    operator: Operator
    assumed_sigmas: bool


def read_files(
    files: list[FileSettings], settings: ObservationSettings, defaults: np.ndarray, faults: Faults
) -> Measurements | None:
    """Read and join the files that can be read. `defaults` are as for `read_measurements`."""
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
    return Measurements.joined(parts) if parts else None


def load_probes(
    files: list[FileSettings], settings: ObservationSettings, prober: Prober, held_out: bool = False
) -> Probes:
    """Read, place and weigh measurements. The study's covariance is not for `held_out` ones."""
    faults = Faults()
    measured = read_files(files, settings, prober.defaults, faults)
    if measured is None:
        raise InputError(*faults)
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
    try:
        error = (
            np.where(unstated, usual, measured.sigma)[keep] if covariance is None else covariance
        )
        data = Data(measured.values[keep], error)
    except ValueError as flaw:
        raise InputError(f"{settings.covariance}: {flaw}. Correct the matrix.") from None
    measured = replace(measured[keep], sigma=data.sigma)
    return Probes(measured, data, prober.operator(measured, reference), bool(unstated.any()))


def _reference(
    settings: ObservationSettings, prober: Prober, measured: Measurements, faults: Faults
) -> np.ndarray | None:
    """Check the point (3,) that pressures are relative to, or warn if one is lacking."""
    pressures = np.flatnonzero(np.isin(measured.kinds, PRESSURES))
    if settings.pressure_reference is None:
        if len(pressures) and not prober.fixes_level_of_pressure():
            log.warning(
                f"{measured.files[pressures[0]]}: no patch fixes the level of p, so these "
                "pressures are taken as relative to the solver's reference cell. Set "
                "observations.pressure_reference to the point where yours is zero."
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

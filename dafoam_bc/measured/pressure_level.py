"""What measured pressures are relative to."""

import numpy as np

from dafoam_bc.config.measurements import UNKNOWN, ObservationSettings
from dafoam_bc.errors import Faults
from dafoam_bc.measured.loaded import LoadedFile
from dafoam_bc.observations.kinds import PRESSURES
from dafoam_bc.observations.prober import Prober


def floating_levels(files: list[LoadedFile], settings: ObservationSettings) -> np.ndarray:
    """Whether the level of each file's pressures is to be inferred, (files,)."""
    if settings.pressure_reference is None:
        return np.array([file.account.is_relative for file in files])
    return np.full(len(files), settings.pressure_reference == UNKNOWN)


def reference_point(
    files: list[LoadedFile], settings: ObservationSettings, prober: Prober, faults: Faults
) -> np.ndarray | None:
    """Check the point (3,) that pressures are relative to, or warn if one is lacking."""
    if settings.pressure_reference == UNKNOWN:
        return None
    if settings.pressure_reference is None:
        for file in files:
            _note_the_level(file, prober)
        return None
    point = np.array(settings.pressure_reference)
    if not prober.has_pressure_at(point):
        faults.append(
            f"observations.pressure_reference {point.tolist()} is neither in the fluid nor on a "
            "wall. Move it."
        )
    return point


def _note_the_level(file: LoadedFile, prober: Prober) -> None:
    if file.account.is_relative:
        file.account.remarks.append("The pressure at which its Cp is zero is inferred.")
    elif np.isin(file.measured.kinds, PRESSURES).any() and not prober.fixes_level_of_pressure():
        file.account.warnings.append(
            "No patch fixes the level of p, so its pressures are taken as relative to the "
            "solver's reference cell. Set observations.pressure_reference to the point "
            f'where yours is zero, or to "{UNKNOWN}".'
        )

"""The noise of values whose files do not state it."""

from dataclasses import replace

import numpy as np

from dafoam_bc.config.measurements import ObservationSettings
from dafoam_bc.errors import Faults
from dafoam_bc.measured.loaded import LoadedFile, joined, per_file


def with_usual_sigmas(
    files: list[LoadedFile], settings: ObservationSettings, faults: Faults
) -> list[LoadedFile]:
    """Give the study's sigma to the values that have none."""
    whole, _ = joined(files)  # a vector's components may be in several files
    usual = whole.usual_sigma(settings.relative_error, settings.absolute_error)
    if settings.full_scale_error:
        full_scale = np.concatenate([file.measured.full_scale() for file in files])
        usual += settings.full_scale_error * full_scale
    is_lacking = np.isnan(whole.sigma)
    for index in np.flatnonzero(is_lacking & (usual == 0)):
        faults.append(
            f"{whole.place(index)}: this value's sigma would be zero. Set "
            "observations.absolute_error."
        )
    return with_sigmas(files, np.where(is_lacking, usual, whole.sigma))


def with_sigmas(files: list[LoadedFile], sigma: np.ndarray) -> list[LoadedFile]:
    """Replace all their sigmas by `sigma` (values,)."""
    return [
        file.holding(replace(file.measured, sigma=own))
        for file, own in zip(files, per_file(files, sigma), strict=True)
    ]

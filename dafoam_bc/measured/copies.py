"""Leaving out the values that only say again what others say.

Fitted as if their noise were independent, they would narrow the error bars for nothing.
"""

from dataclasses import replace

import numpy as np

from dafoam_bc.measured.loaded import LoadedFile, joined, per_file
from dafoam_bc.measured.spots import in_two_files, point_numbers, rounded, spot_numbers
from dafoam_bc.mesh.locating import Locator
from dafoam_bc.observations.kinds import PRESSURES, SHEAR, VELOCITY
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.profiles import in_order

_ROUNDING = 0.2
"""In sigmas. Two independent readings differ by 0.95 in the median; a rounded copy by far less."""
_LEAST_PAIRS = 3
"""Fewer might agree so well by chance."""
_MOSTLY = 0.7
"""A lone component that is this share of the magnitude has nearly all of its noise."""


def without_copies(files: list[LoadedFile], locator: Locator) -> list[LoadedFile]:
    """Drop repeated values, and magnitudes that go with components. The accounts say so."""
    measured, origins = joined(files)
    if not len(measured):
        return files
    # In a 2-D mesh, the two faces of an extruded plane are one place.
    points = point_numbers(replace(measured, points=locator.flattened(measured.points)))
    spots = spot_numbers(measured, points)
    rows = in_order(np.column_stack([origins, measured.rows, points]))

    is_copy = _is_later(in_order(np.column_stack([rows, spots])))
    is_copy |= _repeated_exactly(measured, spots, origins)
    is_copy |= _repeated_in_another_file(measured, spots, origins)
    is_magnitude = _magnitudes_with_components(measured, points, rows) & ~is_copy

    kept = []
    for file, copies, magnitudes in zip(
        files, per_file(files, is_copy), per_file(files, is_magnitude), strict=True
    ):
        own = file.measured
        file.account.leave_out("with values that were given before", own.rows[copies])
        for kind in np.unique(own.kinds[magnitudes]):
            file.account.remarks.append(
                f"{kind} is left out where its components are given, so as not to count them twice."
            )
        kept.append(file.holding(own[~copies & ~magnitudes]))
    return kept


def _is_later(numbers: np.ndarray) -> np.ndarray:
    """Whether each of the `numbers` has come before."""
    is_later = np.ones(len(numbers), bool)
    is_later[np.unique(numbers, return_index=True)[1]] = False
    return is_later


def _repeated_exactly(measured: Measurements, spots: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Values that equal an earlier one at their spot, in files where most repeats do.

    In the others, a point was measured again and now and then gave the same digits.
    """
    is_repeat = _is_later(spots)
    if not is_repeat.any():
        return is_repeat
    is_equal = _is_later(in_order(np.column_stack([spots, rounded(measured.values)])))
    is_telling = is_repeat & (measured.values != 0)
    equal = np.bincount(origins, is_equal & is_telling)
    has_copies = 2 * equal > np.bincount(origins, is_telling)
    return is_equal & has_copies[origins]


def _repeated_in_another_file(
    measured: Measurements, spots: np.ndarray, origins: np.ndarray
) -> np.ndarray:
    """Values that an earlier file has in other units or digits, or as Cp with another zero."""
    is_copy = np.zeros(len(measured), bool)
    for first, second in in_two_files(spots, origins):
        for family in (VELOCITY, PRESSURES, SHEAR):
            these = np.isin(measured.kinds[first], family) & (measured.values[first] != 0)
            if np.count_nonzero(these) < _LEAST_PAIRS:
                continue
            gaps = measured.values[second[these]] - measured.values[first[these]]
            if family == PRESSURES:
                gaps -= gaps.mean()
            if _is_rounding(gaps, measured.sigma[second[these]]):
                is_copy[second[np.isin(measured.kinds[first], family)]] = True
    return is_copy


def _is_rounding(gaps: np.ndarray, sigma: np.ndarray) -> bool:
    sizes = np.abs(gaps) / sigma
    return bool(np.median(sizes) < _ROUNDING and sizes.max() < 1)


def _magnitudes_with_components(
    measured: Measurements, points: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Those with components in their own row, or that are the norm of components at their point.

    Args:
        points, rows: (values,), the numbers of each value's point, and of its row in all files.
    """
    found = np.zeros(len(measured), bool)
    for family in (VELOCITY, SHEAR):
        is_size = measured.kinds == family[3]
        if not is_size.any():
            continue
        sizes = measured.values

        norms, counts = _norms(measured, family[:3], rows)
        is_paired = is_size & (counts > 0)
        is_mostly = norms[is_paired].sum() > _MOSTLY * np.abs(sizes[is_paired]).sum()
        found |= is_paired & ((counts > 1) | is_mostly)

        norms, counts = _norms(measured, family[:3], points)
        is_paired = is_size & (counts > 0) & ~found
        if np.count_nonzero(is_paired) >= _LEAST_PAIRS:
            gaps = (sizes - norms)[is_paired]
            found |= is_paired & _is_rounding(gaps, measured.sigma[is_paired])
    return found


def _norms(
    measured: Measurements, components: tuple[str, ...], groups: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each value: the norm of the components in its group, and how many they are."""
    vectors = np.full((groups.max() + 1, 3), np.nan)
    for axis, kind in enumerate(components):
        these = measured.kinds == kind
        vectors[groups[these], axis] = measured.values[these]
    norms = np.linalg.norm(np.nan_to_num(vectors), axis=1)
    return norms[groups], np.isfinite(vectors).sum(axis=1)[groups]

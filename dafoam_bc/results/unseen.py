"""How well the fit predicts each point, and each profile, when that is left out."""

from typing import NamedTuple

import numpy as np

from dafoam_bc.inversion.data import rms
from dafoam_bc.inversion.gap import Explained
from dafoam_bc.measured.probes import Probes
from dafoam_bc.measured.shared_errors import LEVEL
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.profiles import in_order, profile_numbers
from dafoam_bc.store.summary import LeftOut

_MOST_POINTS, _MOST_PROFILES = 500, 24
"""So many, spread evenly, give the error to a few percent."""
_STRIPS, _PLANE_VALUES = 6, 200
"""A profile of more values than this is a plane or a cloud, and is left out in strips."""
_LARGEST_GROUP = 1000
"""Each takes a dense solve of its own size."""


class Unseen(NamedTuple):
    """Each value's error (K,) in sigmas, or NaN, when its one of so many `groups` is left out."""

    errors: np.ndarray
    of_baseline: np.ndarray
    groups: int

    @property
    def summary(self) -> LeftOut:
        tried = np.isfinite(self.errors)
        before, after = rms(self.of_baseline[tried]), rms(self.errors[tried])
        return LeftOut(baseline=before, posterior=after, groups=self.groups)


def leave_out(
    probes: Probes, predictions: np.ndarray, baseline: np.ndarray, explained: Explained
) -> dict[str, Unseen]:
    """By "point" and by "profile", where there are two or more.

    Only the change is linear. It is added to the fit's real `predictions` (K,), so a fit that
    stopped short is not credited with the rest of the way.
    """
    measured = probes.measured
    levels = np.flatnonzero([each.name == LEVEL for each in probes.shared])
    gaps = predictions + explained.shared_part(levels) - measured.values
    kinds = {
        "point": _groups(in_order(measured.points), _MOST_POINTS),
        "profile": _groups(_profiles_or_strips(measured), _MOST_PROFILES),
    }
    found = {}
    for name, groups in kinds.items():
        if len(groups) > 1:
            ours = gaps + explained.changes_without(groups, levels)
            ours, theirs = _levelled(probes, groups, ours, baseline - measured.values)
            found[name] = Unseen(ours / measured.sigma, theirs / measured.sigma, len(groups))
    return found


def _levelled(
    probes: Probes, groups: list[np.ndarray], ours: np.ndarray, of_baseline: np.ndarray
) -> np.ndarray:
    """Both errors (2, K), with any unknown level of the pressure taken off alike.

    The fit's errors have the level that the values outside each group give, so the baseline gets no
    better one. If a group has all the pressures, each takes the level that suits it best.
    """
    errors = np.array([ours, of_baseline])
    weights = probes.data.sigma**-2
    for level in (each for each in probes.shared if each.name == LEVEL):
        for group in groups:
            is_left_out = np.isin(level.rows, group)
            own, others = level.rows[is_left_out], level.rows[~is_left_out]
            if len(others):
                errors[1, own] -= np.average(of_baseline[others], weights=weights[others])
            else:
                errors[:, own] -= np.average(errors[:, own], 1, weights[own], keepdims=True)
    return errors


def in_sigmas(probes: Probes, predictions: np.ndarray) -> np.ndarray:
    """The errors (K,) of predictions, once any unknown pressure level is taken off."""
    measured = probes.measured
    return (predictions + probes.levels(predictions) - measured.values) / measured.sigma


def _groups(numbers: np.ndarray, most: int) -> list[np.ndarray]:
    """The rows that have each of these numbers, for `most` of them at most."""
    groups = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    groups = [each for each in groups if len(each) <= _LARGEST_GROUP]
    chosen = np.linspace(0, len(groups) - 1, min(most, len(groups)))
    return [groups[number] for number in chosen.round().astype(int)]


def _profiles_or_strips(measured: Measurements) -> np.ndarray:
    profiles = profile_numbers(measured)
    strips = np.zeros(len(measured), int)
    for number in np.flatnonzero(np.bincount(profiles) > _PLANE_VALUES):
        points = measured.points[profiles == number]
        along = points[:, np.ptp(points, axis=0).argmax()]
        count = max(_STRIPS, -(-len(points) // _LARGEST_GROUP))
        strips[profiles == number] = (
            np.argsort(np.argsort(along, kind="stable")) * count // len(points)
        )
    return in_order(np.column_stack([profiles, strips]))

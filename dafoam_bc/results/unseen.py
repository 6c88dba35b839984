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
    """Each value's error (K,) in sigmas with its group left out, or NaN; and the groups' count."""

    errors: np.ndarray
    groups: int


def leave_out(probes: Probes, predictions: np.ndarray, explained: Explained) -> dict[str, Unseen]:
    """By "point" and by "profile", where there are two or more.

    Only the change is linear. It is added to the fit's real `predictions` (K,), so a fit that
    stopped short is not credited with the rest of the way. Any unknown level of the pressure is
    the one that the other values give, as it trades off against the flow's own.
    """
    measured = probes.measured
    levels = np.flatnonzero([each.name == LEVEL for each in probes.shared])
    gaps = predictions + explained.shared_part(levels) - measured.values
    sigma = measured.sigma
    kinds = {
        "point": _groups(in_order(measured.points), _MOST_POINTS),
        "profile": _groups(_profiles_or_strips(measured), _MOST_PROFILES),
    }
    return {
        name: Unseen((gaps + explained.changes_without(groups, levels)) / sigma, len(groups))
        for name, groups in kinds.items()
        if len(groups) > 1
    }


def left_out_errors(
    probes: Probes, unseen: dict[str, Unseen], baseline: np.ndarray
) -> dict[str, LeftOut]:
    """Compare those with the measurements, beside the `baseline`'s predictions (K,)."""
    found = {}
    for name, (errors, groups) in unseen.items():
        tried = np.isfinite(errors)
        before = rms(in_sigmas(probes, np.where(tried, baseline, np.nan))[tried])
        after = rms(errors[tried])
        found[name] = LeftOut(baseline=before, posterior=after, groups=groups)
    return found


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

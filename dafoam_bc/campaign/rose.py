"""A wind rose: the share of the time that a speed is passed, at points and on maps.

A case stands for a share `weight` of the time, in which the wind at some mast has a Weibull
distribution. In the case itself the wind there is `speed`, and the flow is taken to scale with it.
So a place whose speed is V in the case passes a limit for the share

    weight exp(-(limit speed / (V scale))^shape)

of the time. That is summed over the cases in each joint sample, and the sums give the band.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dafoam_bc.campaign.members import Member
from dafoam_bc.files import map_array
from dafoam_bc.store.folder import SPEEDS
from dafoam_bc.store.places import MapResults, PlaceResults, PointResults, StoredPlaces
from dafoam_bc.store.rose import Rose, Shares

_BAND = (0.05, 0.95)


class Wind(NamedTuple):
    """A case's share of the time, and its distribution. `scale` is in multiples of its own wind."""

    weight: float
    scale: float
    shape: float

    @classmethod
    def of(cls, member: Member) -> "Wind":
        keys = member.keys
        reference = member.settings().reference
        speed = keys.speed or (reference and reference.speed)
        assert keys.weight is not None and keys.weibull and speed
        return cls(keys.weight, keys.weibull[0] / speed, keys.weibull[1])

    def share(self, speeds: np.ndarray, limit: float) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(
                self.weight * np.exp(-((limit / (speeds * self.scale)) ** self.shape))
            )


def rose_of(members: Sequence[Member], seed: int) -> Rose:
    """At the places of the first of these finished cases. One case is read at a time."""
    first = StoredPlaces.read(members[0].folder)
    tables = [*first.points, *first.maps]
    count = min(len(map_array(each.folder / SPEEDS, "speeds")) for each in members)
    sums = [np.zeros((1 + count, len(each.points)), np.float32) for each in tables]
    for number, member in enumerate(members):
        wind = Wind.of(member)
        rng = np.random.default_rng([seed, number])
        for ours, total, (theirs, samples) in zip(tables, sums, _speeds(member), strict=True):
            if ours.exceeds:
                speeds = np.vstack([theirs.of("speed").baseline, _blurred(theirs, samples, rng)])
                places = _matched(ours, theirs)
                total += wind.share(speeds[: 1 + count, places], ours.exceeds)
                total[:, places < 0] = np.nan
    shares = [
        _summed_up(total) if t.exceeds else None for t, total in zip(tables, sums, strict=True)
    ]
    return Rose(first, shares)


def _speeds(member: Member) -> Iterator[tuple[PlaceResults, np.ndarray]]:
    """Each table of a case's places, with its samples' speeds (samples, places)."""
    stored = StoredPlaces.read(member.folder)
    tables = [*stored.points, *stored.maps]
    ends = np.cumsum([len(each.points) for each in tables])
    samples = map_array(member.folder / SPEEDS, "speeds")
    return zip(tables, np.split(samples, ends[:-1], axis=1), strict=True)


def _blurred(results: PlaceResults, samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The samples with the mesh's error, which is what their bars have beyond them."""
    beyond = results.of("speed").std ** 2 - samples.var(axis=0, ddof=1)
    errors = np.sqrt(np.maximum(beyond, 0)) * rng.standard_normal(samples.shape, np.float32)
    return np.asarray(np.abs(samples + errors - errors.mean(axis=0)))


def _matched(ours: PlaceResults, theirs: PlaceResults) -> np.ndarray:
    """The number among `theirs` of each of our places, or -1."""
    if isinstance(theirs, MapResults):
        nearest = KDTree(theirs.points).query(ours.points)[1]
        return np.where(theirs.sheet.holds(ours.points), nearest, -1)
    assert isinstance(ours, PointResults) and isinstance(theirs, PointResults)
    # Labels hold even if a case's whole site is turned.
    by_label = all(len({*each.labels} - {""}) == len(each.labels) for each in (ours, theirs))
    our_keys, their_keys = (
        each.labels if by_label else list(map(tuple, each.points.tolist()))
        for each in (ours, theirs)
    )
    numbers = {key: number for number, key in enumerate(their_keys)}
    return np.array([numbers.get(key, -1) for key in our_keys], int)


def _summed_up(sums: np.ndarray) -> Shares:
    """From the baseline's row, and then the samples'."""
    samples = sums[1:].astype(float)
    moments = samples.mean(axis=0), samples.std(axis=0, ddof=1)
    return Shares(sums[0].astype(float), *moments, *np.quantile(samples, _BAND, axis=0))

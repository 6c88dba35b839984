"""Measured cases as one linear, Gaussian problem, in the space of their data.

Given what they share, cases are independent. So each was fitted and linearised alone, and only the
covariance of all their gaps is made here. No two cases' large arrays are needed for longer than
one product.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dafoam_bc.transfer.atlas import Atlas
from dafoam_bc.transfer.portrait import Portrait
from dafoam_bc.transfer.sensitivities import Sensitivities
from dafoam_bc.transfer.sharing import (
    BY_NUMBER,
    BY_POSITION,
    BY_STATE,
    BY_STATE_ALONE,
    UNSHARED,
    Distances,
    Gaps,
    Kin,
    Part,
    Sharing,
)
from dafoam_bc.unknowns.joint import COMMON, NUT, STRESS
from dafoam_bc.unknowns.transfer.source import Source

OF_MODEL = (NUT, COMMON, STRESS)
"""The unknowns that the correction by state can take the place of."""
_MOST_ROWS, _MOST_ROWS_BY_STATE = 2000, 5000
"""Of all the sources together, so that their matrices take under 300 MB. Each keeps its best."""
_DISTANT_SAY = 0.01
"""In a case's sigmas, of a source that is like it only by state, beside one that is its twin."""


class Placed(NamedTuple):
    """A case's `portrait`, and its cell for each point of the family's atlas."""

    portrait: Portrait
    holders: np.ndarray


class Link(NamedTuple):
    """What one unknown of two cases has in common along a `route`.

    Attributes:
        theirs, ours: its columns in each.
        overlaps: (their nodes, our nodes), the correlation of their noise, were it all shared.
    """

    unknown: str
    route: str
    theirs: slice
    ours: slice
    overlaps: sparse.csr_array

    def carried(self, rows: np.ndarray) -> np.ndarray:
        """Take `rows` (n, their modes) to our columns."""
        fields = rows[:, self.theirs].reshape(-1, self.overlaps.shape[0])
        return np.asarray(fields @ self.overlaps).reshape(
            len(rows), self.ours.stop - self.ours.start
        )


class Family:
    """Some `sources`, and the files with the sensitivities of those that have any, by identity.

    Attributes:
        rows: each source's, among those of `gap` (K,), `by_state` (K, SHARED) and `covariance`.
        kins: each source's.
        factors: for each source with sensitivities, by its number, those on its stated sigmas.
    """

    def __init__(self, sources: Sequence[Source], files: Mapping[str, Path] | None = None) -> None:
        self.sources = list(sources)
        self._files = {
            number: files[each.identity]
            for number, each in enumerate(sources)
            if files and each.identity in files
        }
        self.atlas = Atlas.of(lambda: (self.opened(number).portrait for number in self._files))
        self._holders = {n: self.atlas.holders(self.opened(n).portrait) for n in self._files}
        self.kins = [self._kin_of_source(number) for number in range(len(sources))]
        self._take_rows()
        self._learnt = {number: self._learnt_sigmas(number) for number in self._files}
        self.factors = {number: self._pooled_factors(number) for number in self._files}

        cases = np.repeat(np.arange(len(sources)), [each.stop - each.start for each in self.rows])
        gaps = Gaps(self.gap, cases, self._grams(), Distances.between(self.kins, self.kins))
        self.sharing = gaps.likeliest() if self._files else BY_STATE_ALONE
        self.covariance = gaps.covariance(self.sharing)
        self.factors = {n: self._with_own_size(each) for n, each in self.factors.items()}

    @property
    def with_sensitivities(self) -> list[int]:
        """The numbers of those sources, which share by number and by position too."""
        return list(self._files)

    @property
    def files(self) -> list[Path]:
        """Theirs."""
        return list(self._files.values())

    def opened(self, number: int) -> Sensitivities:
        return Sensitivities.open(self._files[number])

    def placed(self, number: int) -> Placed:
        return Placed(self.opened(number).portrait, self._holders[number])

    def place(self, portrait: Portrait) -> Placed:
        """Any case, in the atlas."""
        return Placed(portrait, self.atlas.holders(portrait))

    def kin_of(self, case: Placed) -> Kin:
        return Kin(np.sqrt(case.portrait.states).ravel(), self.atlas.stream(*case))

    def own_rows(self, number: int) -> np.ndarray:
        """What a source's own coefficients, at the sizes that they have here, do to its gap."""
        found = self.opened(number)
        count = self.rows[number].stop - self.rows[number].start
        return found.own[:count] * found.portrait.by_coefficient(self.factors[number])

    def links(self, theirs: Placed, ours: Placed) -> Iterator[Link]:
        one = sparse.csr_array(np.ones((1, 1)))
        for name, here in ours.portrait.numbers.items():
            if (there := theirs.portrait.numbers.get(name)) is not None:
                yield Link(name, BY_NUMBER, slice(there, there + 1), slice(here, here + 1), one)
        for name, own in ours.portrait.fields.items():
            other = theirs.portrait.fields.get(name)
            if other and other.number == own.number:
                overlaps = self.atlas.means(*theirs, name) @ self.atlas.means(*ours, name).T
                yield Link(name, BY_POSITION, other.columns, own.columns, overlaps)

    def sigmas_near(self, kin: Kin) -> dict[str, float]:
        """Those of the unknowns of a case's relatives, the nearest of which count most."""
        return self._with_own_size(self._pooled_sigmas(kin))

    def trust_at(self, distance: float) -> float:
        """The factor on what a case shares by position, if its nearest source is so far away.

        A range that the sources have lengthened holds as far as they are apart themselves. Beyond
        that, the correlation falls as fast as it did before the data.
        """
        placed = [self.kins[number] for number in self._files]
        tested = 0.0
        if len(placed) > 1:
            apart = Distances.between(placed, placed).stream + np.diag([np.inf] * len(placed))
            tested = apart.min(axis=1).max()
        rate = 1 / Sharing().position_range - 1 / self.sharing.position_range
        return float(np.exp(-max(distance - tested, 0) * max(rate, 0)))

    def without(self, number: int | None) -> np.ndarray:
        """The rows of all the sources but that one."""
        others = np.ones(len(self.gap), bool)
        others[slice(0) if number is None else self.rows[number]] = False
        return np.flatnonzero(others)

    @cached_property
    def misfits(self) -> list[tuple[float, float]]:
        """Each source's in sigmas, by its linearisation: as it was, and from the others alone."""
        precision = np.linalg.inv(self.covariance)
        pulls = precision @ self.gap
        between = self.sharing.covariances(Part(BY_STATE), Distances.between(self.kins, self.kins))
        counts = [rows.stop - rows.start for rows in self.rows]
        found = []
        for number, (source, rows) in enumerate(zip(self.sources, self.rows, strict=True)):
            misses = np.linalg.solve(precision[rows, rows], pulls[rows])
            if number in self._files:
                whole = self.opened(number)
                beyond = whole.beyond + np.sum(whole.gap[len(misses) :] ** 2)
                squares = beyond + np.sum(np.square([self.gap[rows], misses]), axis=1)
                before, after = np.sqrt(squares / source.values).tolist()
            else:
                of_others = pulls - precision[:, rows] @ misses
                shared = of_others * np.repeat(between[number], counts) @ self.by_state
                before, after = source.misfit(0 * shared), source.misfit(shared)
            found.append((before, after))
        return found

    def _kin_of_source(self, number: int) -> Kin:
        if number in self._files:
            return self.kin_of(self.placed(number))
        return Kin(np.sqrt(np.abs(self.sources[number].states)).ravel(), self.atlas.nowhere)

    def _take_rows(self) -> None:
        pairs = []
        for number, source in enumerate(self.sources):
            if number in self._files:
                found = self.opened(number)
                pairs.append((np.array(found.by_state), np.array(found.gap)))
            else:
                U, s, Vt = np.linalg.svd(source.likelihood[:, :-1], full_matrices=False)
                pairs.append((s[:, None] * Vt, source.likelihood[:, -1] @ U))
        most = _equal_share([len(gap) for _, gap in pairs], self._room)
        self.by_state = np.vstack([by_state[:most] for by_state, _ in pairs])
        self.gap = np.concatenate([gap[:most] for _, gap in pairs])
        ends = np.cumsum([len(gap[:most]) for _, gap in pairs]).tolist()
        self.rows = list(map(slice, [0, *ends[:-1]], ends))

    @property
    def _room(self) -> int:
        return _MOST_ROWS if self._files else _MOST_ROWS_BY_STATE

    def _learnt_sigmas(self, number: int) -> dict[str, float]:
        found = self.opened(number)
        return {name: found.factors[name] * each for name, each in found.portrait.sigmas.items()}

    def _pooled_sigmas(self, kin: Kin) -> dict[str, float]:
        """Each is a geometric mean. So twins have the same, and share a field at its full size."""
        start = Sharing()
        distances = Distances.between([kin], self.kins)
        weights = start.correlations(BY_POSITION, distances)[0]
        weights += _DISTANT_SAY * start.correlations(BY_STATE, distances)[0]
        votes = defaultdict(list)
        for number, sigmas in self._learnt.items():
            for name, sigma in sigmas.items():
                votes[name].append((np.log(sigma), weights[number]))
        return {
            name: float(np.exp(np.average(logs, weights=own)))
            for name, each in votes.items()
            for logs, own in [np.transpose(each)]
        }

    def _pooled_factors(self, number: int) -> dict[str, float]:
        found = self.opened(number)
        if not found.portrait.is_free:
            return dict(found.factors)
        pooled = self._pooled_sigmas(self.kins[number])
        return {name: pooled[name] / sigma for name, sigma in found.portrait.sigmas.items()}

    def _with_own_size(self, values: Mapping[str, float]) -> dict[str, float]:
        own = self.sharing.own_size
        return {name: own * each if name in OF_MODEL else each for name, each in values.items()}

    def _grams(self) -> dict[Part, np.ndarray]:
        grams: dict[Part, np.ndarray] = defaultdict(lambda: np.zeros((len(self.gap),) * 2))
        grams[Part(BY_STATE)] = self.by_state @ self.by_state.T
        for number in self._files:
            ours, here, rows = self.placed(number), self.rows[number], self.own_rows(number)
            for name, share in ours.portrait.shares.items():
                own = rows[:, slice(*share)]
                grams[Part(UNSHARED, name in OF_MODEL)][here, here] += own @ own.T
            for other in (other for other in self._files if other < number):
                there, their_rows = self.rows[other], self.own_rows(other)
                for link in self.links(self.placed(other), ours):
                    block = link.carried(their_rows) @ rows[:, link.ours].T
                    gram = grams[Part(link.route, link.unknown in OF_MODEL)]
                    gram[there, here] += block
                    gram[here, there] += block.T
        return dict(grams)


def _equal_share(counts: list[int], room: int) -> int:
    """The most that each may keep, if all are to fit."""
    limits = np.arange(1, max(*counts, 1) + 1)
    return int(limits[np.minimum(counts, limits[:, None]).sum(axis=1) <= room].max(initial=1))

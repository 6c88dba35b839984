"""Samples that are joint: the same one is the same possible world in every case.

Each case draws its coefficients from the joint prior, and each measured one draws its noise. That
gives gaps as they might have been. A draw, less what those gaps would say of it, is a draw of the
posterior about its mean (Matheron's rule). Random numbers go by a case's place in the order, so a
case that is added at the end leaves the others' samples alone.
"""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from dafoam_bc.inversion.sampling import Draws
from dafoam_bc.transfer.family import Family, Placed
from dafoam_bc.transfer.given import Given
from dafoam_bc.transfer.sharing import BY_NUMBER, BY_POSITION, BY_STATE, ROUTES, Distances, Kin
from dafoam_bc.unknowns.joint import Unknowns
from dafoam_bc.unknowns.transfer.features import SHARED

_NEGLIGIBLE = 0.03
"""A weight on a stream of random numbers that carries under 0.1% of the variance."""
_BYTE_MEAN, _BYTE_STD = 255 / 2, ((256**2 - 1) / 12) ** 0.5


class JointDraws:
    """So many samples of a `family`'s sources, and then of the `others`, which have no data."""

    def __init__(self, family: Family, others: Sequence[Kin], count: int, seed: int) -> None:
        self._family = family
        self._count = count
        self._seed = seed
        kins = [*family.kins, *others]
        distances = Distances.between(kins, kins)
        self._roots = {r: np.linalg.cholesky(family.sharing.among(r, distances)) for r in ROUTES}
        self._gaps = np.hstack([self._gap(place) for place in range(len(family.sources))])

    def of_case(self, place: int, given: Given, unknowns: Unknowns, values: int) -> Draws:
        """Those of the case at this `place`, whose `unknowns` were built from what is `given`.

        Args:
            values: how many it has measured.
        """
        transfer, informed = unknowns.transfer, unknowns.informed
        assert transfer is not None and informed is not None
        own, by_state = given.explained(self._gaps)
        own = self._own(place, given.case, given.loadings) - own
        by_state = self._by_state(place) - by_state
        carried = np.linalg.solve(transfer.root, (by_state @ transfer.fields_of.basis).T).T
        prior = informed.inverse_tangent(np.hstack([informed.sizes * own, carried]))
        return Draws(prior, self._normal(values, "noise", place))

    def _gap(self, place: int) -> np.ndarray:
        family = self._family
        rows = family.rows[place]
        gap = self._by_state(place) @ family.by_state[rows].T
        if place not in family.with_sensitivities:
            return np.asarray(gap + self._normal(gap.shape[1], "noise", place))
        turn = family.opened(place).turn[:, : gap.shape[1]]
        gap += self._own(place, family.placed(place), {}) @ family.own_rows(place).T
        return np.asarray(gap + self._normal(len(turn), "noise", place) @ turn)

    def _by_state(self, place: int) -> np.ndarray:
        size = np.sqrt(self._family.sharing.state_variance)
        return np.asarray(size * self._shared(place, BY_STATE, SHARED, BY_STATE))

    def _own(
        self, place: int, case: Placed, loadings: Mapping[tuple[str, str], float]
    ) -> np.ndarray:
        """The case's own coefficients, (samples, modes). What is not shared is its alone."""
        portrait = case.portrait
        draws = self._normal(portrait.modes, "own", place).astype(float)

        def blended(route: str, size: int, name: str, key: str) -> np.ndarray:
            """What is not like the sources, like cases still have in common."""
            loading = loadings.get((route, name), 1.0)
            like = loading * self._shared(place, route, size, key)
            if loading < 1:
                like += np.sqrt(1 - loading**2) * self._shared(place, route, size, f"more {key}")
            return like

        for name, column in portrait.numbers.items():
            draws[:, column] = blended(BY_NUMBER, 1, name, f"number of {name}")[:, 0]
        for name, fields in portrait.fields.items():
            means = self._family.atlas.means(*case, name)
            held = np.flatnonzero(np.diff(means.indptr))
            means = sparse.csr_array(means[held], dtype=np.float32)
            for number in range(fields.number):
                key = f"field {number} of {fields.number} of {name}"
                noise = blended(BY_POSITION, means.shape[1], name, key)
                draws[:, fields.start + number * fields.nodes + held] = noise @ means.T
        return draws

    def _shared(self, place: int, route: str, size: int, key: str) -> np.ndarray:
        """Numbers (samples, size) of unit variance, which are correlated between the places."""
        weights = self._roots[route][place]
        kept = np.flatnonzero(np.abs(weights) >= _NEGLIGIBLE * np.abs(weights).max())
        weights = (weights[kept] / np.linalg.norm(weights[kept])).astype(np.float32)
        found = np.zeros((self._count, size), np.float32)
        if route != BY_POSITION:
            for other, weight in zip(kept.tolist(), weights, strict=True):
                found += weight * self._normal(size, key, other)
            return found
        # A field sums over so many points that bytes do as well, at a quarter of the cost.
        for other, weight in zip(kept.tolist(), weights, strict=True):
            noise = np.frombuffer(self._stream(key, other).bytes(found.size), np.uint8)
            for row, own in zip(found, noise.reshape(found.shape), strict=True):
                row += weight * own
        return np.asarray((found - _BYTE_MEAN * weights.sum()) / _BYTE_STD)

    def _normal(self, size: int, key: str, place: int) -> np.ndarray:
        """(samples, size). The first samples are the same however many there are."""
        return self._stream(key, place).standard_normal((self._count, size), np.float32)

    def _stream(self, key: str, place: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, zlib.crc32(key.encode()), place])

"""One case's prior, given a family's measurements: all of them, or all but its own.

With L L' the covariance of their gaps d, and C that of d with some of the case's coefficients,
those have the mean A' L^-1 d and lose the covariance A'A, for A = L^-1 C.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from dafoam_bc.transfer.family import Family, Placed
from dafoam_bc.transfer.sharing import BY_NUMBER, BY_POSITION, BY_STATE, ROUTES, Distances
from dafoam_bc.unknowns.carried import Transfer
from dafoam_bc.unknowns.informed import Informed
from dafoam_bc.unknowns.transfer.features import SHARED
from dafoam_bc.unknowns.transfer.pooling import Pooled

_MOST_DIRECTIONS = 192
"""Along which a prior is narrowed. Any others keep their width, though their mean is moved."""
_NEGLIGIBLE = 0.05
"""A correlation with the measurements that takes 0.1% off a standard deviation."""
_LEAST_KEPT = 0.01
"""Of a standard deviation. No case is known better from its relatives."""
_KEPT_BYTES = 2**27
"""Of C, from one product to the next. The rest is made anew each time."""


class Given:
    """What a `family` says of a `case`.

    Args:
        factors: on the sigmas that the case's study states, by unknown.
        member: the case's number among the sources, if it is one. The family then has its factors.

    Attributes:
        loadings: by route and unknown, the share of its size that is like the sources'. What a
            larger sigma adds is not, nor what lies beyond the likeness that they have tested.
        correlations: by route, with each source, of that share.
        trust: the family's, in sharing by position with this case.
    """

    def __init__(
        self,
        family: Family,
        case: Placed,
        factors: Mapping[str, float] | None = None,
        member: int | None = None,
    ) -> None:
        self.family = family
        self.case = case
        self.member = member
        self.factors = dict(factors or {}) if member is None else family.factors.get(member, {})
        kin = family.kin_of(case)
        theirs = family.sigmas_near(kin) if member is None else {}
        distances = Distances.between([kin], family.kins)
        self.trust = 1.0 if member is not None else family.trust_at(distances.stream.min())
        self.loadings = {
            (route, name): trust * min(theirs[name] / (sigma * self.factors.get(name, 1)), 1.0)
            for route, trust in ((BY_NUMBER, 1.0), (BY_POSITION, self.trust))
            for name, sigma in case.portrait.sigmas.items()
            if name in theirs
        }
        self.correlations = {r: family.sharing.correlations(r, distances)[0] for r in ROUTES}
        self._rows = rows = family.without(member)
        self._root = cholesky(family.covariance[np.ix_(rows, rows)], lower=True)
        self._kept: dict[int, np.ndarray] = {}

    @cached_property
    def pooled(self) -> Pooled:
        """The coefficients of the correction by state."""
        sharing = self.family.sharing
        A = self._of_state
        covariance = sharing.state_variance * np.eye(SHARED) - A.T @ A
        return Pooled(self._whitened(self.family.gap) @ A, covariance)

    def informed(self, transfer: Transfer) -> Informed:
        """The case's own coefficients, beside those of the `transfer` built from `pooled`."""
        directions = self._leading_directions()
        along = self._whitened(self._tangent(directions)).T
        turn, correlations, _ = np.linalg.svd(along.T, full_matrices=False)
        turn = turn[:, correlations > _NEGLIGIBLE]
        along = along @ turn

        with_state = -(self._of_state @ transfer.fields_of.basis).T @ along
        coupling = np.linalg.solve(transfer.root, with_state)
        left = np.eye(along.shape[1]) - along.T @ along - coupling.T @ coupling
        variances, axes = np.linalg.eigh(left)
        return Informed(
            sizes=self.case.portrait.by_coefficient(self.factors),
            mean=self.explained(self.family.gap[None])[0][0],
            directions=(turn @ axes).T @ directions,
            kept=np.sqrt(np.clip(variances, _LEAST_KEPT**2, 1)),
            coupling=coupling @ axes,
            is_sized=self.member is not None,
        )

    def explained(self, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means of the case's own coefficients and of c, for other `gaps` (n, K)."""
        whitened = self._whitened(gaps)
        return self._adjoint(whitened), whitened @ self._of_state

    @cached_property
    def _of_state(self) -> np.ndarray:
        """A, (rows, SHARED)."""
        family = self.family
        counts = [rows.stop - rows.start for rows in family.rows]
        weights = family.sharing.state_variance * np.repeat(self.correlations[BY_STATE], counts)
        return self._whitened(family.by_state.T * weights).T

    def _leading_directions(self) -> np.ndarray:
        """Orthonormal rows (r, modes) that span A's, or the most of them by a randomised search."""
        count = len(self._rows)
        if count <= _MOST_DIRECTIONS:
            return _orthonormal(self._adjoint(np.eye(count)))
        draws = np.random.default_rng(0).standard_normal((_MOST_DIRECTIONS, count))
        rough = _orthonormal(self._adjoint(draws))
        return _orthonormal(self._adjoint(self._whitened(self._tangent(rough))))

    def _tangent(self, directions: np.ndarray) -> np.ndarray:
        """C times each of the `directions` (r, modes), as (r, K)."""
        found = np.zeros((len(directions), len(self.family.gap)))
        for rows, block in self._covariances():
            found[:, rows] = directions @ block.T
        return found

    def _adjoint(self, whitened: np.ndarray) -> np.ndarray:
        """A' times each of `whitened` (n, rows), as (n, modes)."""
        weights = np.zeros((len(whitened), len(self.family.gap)))
        if len(self._rows):
            weights[:, self._rows] = solve_triangular(self._root.T, whitened.T).T
        found = np.zeros((len(whitened), self.case.portrait.modes))
        for rows, block in self._covariances():
            found += weights[:, rows] @ block
        return found

    def _covariances(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Each other source's rows, and its part of C, (those rows, modes)."""
        for number in (each for each in self.family.with_sensitivities if each != self.member):
            block = self._kept[number] if number in self._kept else self._covariance(number)
            if sum(each.nbytes for each in (block, *self._kept.values())) <= _KEPT_BYTES:
                self._kept[number] = block
            yield self.family.rows[number], block

    def _covariance(self, number: int) -> np.ndarray:
        family = self.family
        theirs = family.own_rows(number)
        block = np.zeros((len(theirs), self.case.portrait.modes))
        for link in family.links(family.placed(number), self.case):
            weight = self.correlations[link.route][number]
            weight *= self.loadings.get((link.route, link.unknown), 1)
            block[:, link.ours] = weight * link.carried(theirs)
        return block

    def _whitened(self, gaps: np.ndarray) -> np.ndarray:
        """L^-1 times the others' part of `gaps` (..., K)."""
        theirs = gaps[..., self._rows]
        return solve_triangular(self._root, theirs.T, lower=True).T if theirs.size else theirs


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    """Rows that span these, but for what is negligible."""
    squares, vectors = np.linalg.eigh(rows @ rows.T)
    is_real = squares > (_NEGLIGIBLE / 10) ** 4  # a search squares each correlation
    return np.asarray((vectors[:, is_real] / np.sqrt(squares[is_real])).T @ rows)

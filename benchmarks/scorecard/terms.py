"""A study made linear about its baseline, as the covariance of each term of the error.

    values = baseline + sum over the unknowns of scale root w + noise + mesh + shared errors

Any choice of the scales is then scored by Gaussian conditioning, with no solve.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular

from benchmarks.references import Number
from benchmarks.scorecard.scores import Outcome, Values, scored
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.posterior import Moments
from dafoam_bc.observations.bubbles import bubble_end

FITTED, UNSEEN, NUMBER, WALL = "fitted", "unseen", "number", "wall"
MESH = "mesh"
Scales = Mapping[str, float]
"""Factors on the terms' standard deviations, by their names or by patterns such as "*offset".
Zero switches a term off. A term that is not named stays as `init` proposed it."""


@dataclass(frozen=True, kw_only=True)
class Terms:
    """The rows are the fitted values, the unseen ones, and the engineering numbers.

    A bubble's end is far from linear in the flow, and the friction is not. So each end also has
    WALL rows of its name, with the friction at its stations, and is found anew from those.

    Attributes:
        values: a number has its name for a kind, and its truth for what was measured.
        uses: (rows,), FITTED, UNSEEN, WALL or NUMBER.
        roots: for each of the unknowns, R (rows, n), such that R R' is its covariance.
        sigmas: (rows,) each, for the errors that are independent from row to row: the MESH's,
            and "noise of" each file.
        shared: (rows, errors) for each kind of error that values share, with a column for each.
        truth_sigmas: (numbers,), the errors of their truths.
        ends: for each number that is an end of a bubble, which end it is.
        rival: (unseen,), the kriged predictions.
        groups: the kinds that are scored together.
    """

    values: Values
    uses: np.ndarray
    roots: dict[str, np.ndarray]
    sigmas: dict[str, np.ndarray]
    shared: dict[str, np.ndarray]
    truth_sigmas: np.ndarray
    ends: dict[str, int]
    rival: np.ndarray
    groups: dict[str, tuple[str, ...]]

    @property
    def names(self) -> list[str]:
        return [*self.roots, *self.sigmas, *self.shared]

    def jacobian(self, scales: Scales) -> tuple[np.ndarray, dict[str, slice]]:
        """The unknowns' roots side by side, (rows, n), and the columns of each."""
        ends = np.cumsum([each.shape[1] for each in self.roots.values()]).tolist()
        shares = dict(zip(self.roots, map(slice, [0, *ends], ends), strict=False))
        return np.hstack(_scaled(self.roots, scales)), shares

    def data(self, scales: Scales) -> Data:
        """The fitted values with their errors, as the product's methods take them."""
        sigma, shared = (each[self.uses == FITTED] for each in self._errors(scales))
        shared = sparse.csr_array(shared[:, shared.any(axis=0)])
        return Data(self.values.measured[self.uses == FITTED], sigma, shared=shared)

    def conditioned(self, scales: Scales) -> Moments:
        """What each row (rows,) would be if measured anew, given the fitted values."""
        J, _ = self.jacobian(scales)
        data, is_fitted = self.data(scales), self.uses == FITTED
        A = data.whitened(J[is_fitted].T).T
        factor = cholesky(np.eye(len(A)) + A @ A.T, lower=True)
        informed = solve_triangular(factor, A, lower=True)
        residuals = data.residuals(self.values.baseline[is_fitted])
        w = -informed.T @ solve_triangular(factor, residuals, lower=True)
        mean = self.values.baseline + J @ w
        for name, end in self.ends.items():
            rows, row = ((self.values.kinds == name) & (self.uses == use) for use in (WALL, NUMBER))
            crossing = bubble_end(mean[rows], self.values.points[rows, 0], int(end))
            mean[row] = crossing.position if crossing.exists else np.nan
            J[row] = crossing.slopes @ J[rows]
        left = np.maximum(np.sum(J**2, axis=1) - np.sum((J @ informed.T) ** 2, axis=1), 0)
        sigma, shared = self._errors(scales)
        return Moments(mean, np.sqrt(left + sigma**2 + np.sum(shared**2, axis=1)))

    def outcome(self, scales: Scales) -> Outcome:
        mean, std = self.conditioned(scales)
        values, rows = self.values, self.uses == UNSEEN
        scores = scored(values[rows], mean[rows], std[rows], self.rival, self.groups)
        pairs = zip(np.flatnonzero(self.uses == NUMBER), self.truth_sigmas, strict=True)
        numbers = {
            str(values.kinds[n]): Number(values.baseline[n], mean[n], std[n], values.measured[n], s)
            for n, s in pairs
        }
        return Outcome(scores, numbers)

    def _errors(self, scales: Scales) -> tuple[np.ndarray, np.ndarray]:
        """The independent ones (rows,), and the shared ones (rows, errors)."""
        shared = np.hstack([np.empty((len(self.uses), 0)), *_scaled(self.shared, scales)])
        return np.linalg.norm(_scaled(self.sigmas, scales), axis=0), shared

    def write(self, path: Path) -> None:
        arrays = {name: getattr(self, name) for name in ("uses", "truth_sigmas", "rival")}
        tables = {name: getattr(self, name) for name in ("roots", "sigmas", "shared", "ends")}
        for name, own in (tables | {"values": asdict(self.values)}).items():
            arrays |= {f"{name}:{key}": array for key, array in own.items()}
        np.savez(path, groups=json.dumps(self.groups), **arrays)

    @classmethod
    def read(cls, path: Path) -> "Terms":
        found: dict = {each.name: {} for each in fields(cls)}
        with np.load(path) as stored:
            for key, array in stored.items():
                name, _, inner = key.partition(":")
                found[name] = found[name] | {inner: array} if inner else array
        groups = json.loads(str(found["groups"]))
        return cls(**found | {"values": Values(**found["values"]), "groups": groups})


def _scaled(terms: Mapping[str, np.ndarray], scales: Scales) -> list[np.ndarray]:
    return [
        array * np.prod([scale for pattern, scale in scales.items() if fnmatchcase(name, pattern)])
        for name, array in terms.items()
    ]

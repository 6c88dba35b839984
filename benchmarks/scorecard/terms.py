"""A study made linear about its baseline, as the covariance of each term of the error.

    values = baseline + sum over the unknowns of scale root w + noise + mesh + shared errors

Any choice of the starting scales is then scored with no solve: the product's evidence learns from
them, and Gaussian conditioning follows.
"""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, fields, replace
from fnmatch import fnmatchcase
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from benchmarks.references import Number
from benchmarks.scorecard.scores import Outcome, Values, scored
from dafoam_bc.config.running import InversionSettings
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.evidence import learnt
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.method import QUICKEST_METHOD, LinearFit
from dafoam_bc.inversion.posterior import Moments
from dafoam_bc.inversion.terms import Scales
from dafoam_bc.measured.probes import Probes
from dafoam_bc.measured.shared_errors import SharedError, shared_matrix
from dafoam_bc.observations.bubbles import bubble_end
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.problem.error_model import error_model
from dafoam_bc.reading.tables.source import Account
from dafoam_bc.results.weights import as_learnt, mesh_factor

FITTED, UNSEEN, NUMBER, WALL = "fitted", "unseen", "number", "wall"
MESH, NOISE_OF = "mesh", "noise of "
SWITCHES = ("learn_scales", "robust", "widen")
"""The keys of [inversion] that let the data scale the terms."""
Starts = Mapping[str, float]
"""Factors on the terms' starting values, by their names or by patterns such as "*offset".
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
            and the NOISE_OF each file.
        shared: (rows, errors) for each kind of error that values share, with the pattern of each.
        shared_sigmas: (errors,) for each kind, the sigmas that those are multiplied by.
        truth_sigmas: (numbers,), the errors of their truths.
        ends: for each number that is an end of a bubble, which end it is.
        rival: (unseen,), the kriged predictions.
        groups: the kinds that are scored together.
        switches: those of SWITCHES that `init` set.
    """

    values: Values
    uses: np.ndarray
    roots: dict[str, np.ndarray]
    sigmas: dict[str, np.ndarray]
    shared: dict[str, np.ndarray]
    shared_sigmas: dict[str, np.ndarray]
    truth_sigmas: np.ndarray
    ends: dict[str, int]
    rival: np.ndarray
    groups: dict[str, tuple[str, ...]]
    switches: list[str]

    @property
    def names(self) -> list[str]:
        return [*self.roots, *self.sigmas, *self.shared]

    def jacobian(self, starts: Starts) -> tuple[np.ndarray, dict[str, slice]]:
        """The unknowns' roots side by side, (rows, n), and the columns of each."""
        ends = np.cumsum([each.shape[1] for each in self.roots.values()]).tolist()
        shares = dict(zip(self.roots, map(slice, [0, *ends], ends), strict=False))
        return np.hstack(list(_scaled(self.roots, starts).values())), shares

    def probes(self, use: str, starts: Starts) -> Probes:
        """The FITTED or the UNSEEN values, with their errors as the product holds them."""
        rows = self.uses == use
        sigmas = {name: each[rows] for name, each in _scaled(self.sigmas, starts).items()}
        files = [name for name in sigmas if name != MESH and self.sigmas[name][rows].any()]
        sigma = np.linalg.norm(list(sigmas.values()), axis=0)
        shared = [
            SharedError(name, use, size, np.flatnonzero(column), column[column != 0])
            for name, sizes in _scaled(self.shared_sigmas, starts).items()
            for size, column in zip(sizes, self.shared[name][rows].T, strict=True)
            if size and column.any()
        ]
        values = self.values[rows]
        places = Measurements.at(values.points, values.kinds)
        return Probes(
            measured=replace(places, values=values.measured, sigma=sigma),
            data=Data(values.measured, sigma, shared=shared_matrix(shared, len(sigma))),
            operator=None,
            assumed_sigmas=False,
            shared=shared,
            accounts=[Account(Path(name.removeprefix(NOISE_OF))) for name in files],
            origins=np.argmax([self.sigmas[name][rows] for name in files], axis=0),
            mesh_sigma=sigmas[MESH],
        )

    def conditioned(self, starts: Starts, switches: Collection[str]) -> Moments:
        """The unseen values as they would be measured, and the numbers, among all the (rows,).

        Args:
            switches: those of SWITCHES that are on. With none, this is plain conditioning.
        """
        J, shares = self.jacobian(starts)
        fitted, is_fitted = self.probes(FITTED, starts), self.uses == FITTED
        settings = InversionSettings(method=QUICKEST_METHOD, **dict.fromkeys(switches, True))
        titles = dict(zip(shares, shares, strict=True))
        unknowns = SimpleNamespace(shares=shares, titles=titles, informed=None)
        fit = LinearFit(
            np.zeros(J.shape[1]), self.values.baseline[is_fitted], Jacobian.of(J[is_fitted])
        )
        scales = learnt(fit, fitted.data, Scales(error_model(settings, fitted, unknowns)))

        J *= scales.on_prior(J.shape[1])
        mean, variance = self._posterior(J, scales.applied(fitted.data))
        errors = mesh_factor(scales) * _scaled(self.sigmas, starts)[MESH]
        unseen = as_learnt(self.probes(UNSEEN, starts), fitted, scales)
        errors[self.uses == UNSEEN] = unseen.band_sigma
        return Moments(mean, np.sqrt(variance + errors**2))

    def _posterior(self, J: np.ndarray, data: Data) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each row's own value. The bubbles' rows of J are changed."""
        is_fitted = self.uses == FITTED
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
        left = np.sum(J**2, axis=1) - np.sum((J @ informed.T) ** 2, axis=1)
        return mean, np.maximum(left, 0)

    def outcome(self, starts: Starts, switches: Collection[str] | None = None) -> Outcome:
        """By default the `switches` are as `init` set them."""
        mean, std = self.conditioned(starts, self.switches if switches is None else switches)
        values, rows = self.values, self.uses == UNSEEN
        scores = scored(values[rows], mean[rows], std[rows], self.rival, self.groups)
        pairs = zip(np.flatnonzero(self.uses == NUMBER), self.truth_sigmas, strict=True)
        numbers = {
            str(values.kinds[n]): Number(values.baseline[n], mean[n], std[n], values.measured[n], s)
            for n, s in pairs
        }
        return Outcome(scores, numbers)

    def write(self, path: Path) -> None:
        arrays = {
            name: getattr(self, name) for name in ("uses", "truth_sigmas", "rival", "switches")
        }
        names = "roots", "sigmas", "shared", "shared_sigmas", "ends"
        tables = {name: getattr(self, name) for name in names}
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


def _scaled(terms: Mapping[str, np.ndarray], starts: Starts) -> dict[str, np.ndarray]:
    return {
        name: array * np.prod([each for key, each in starts.items() if fnmatchcase(name, key)])
        for name, array in terms.items()
    }

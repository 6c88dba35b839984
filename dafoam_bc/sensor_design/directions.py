"""A few hundred directions among the coefficients, which stand for many thousand.

Readings G w of the flow depend on w only through the rows of G. Random blends of those rows, at
one adjoint solve each, span most of what matters (Halko, Martinsson and Tropp, 2011).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dafoam_bc.observations.operator import Operator


@dataclass(frozen=True, kw_only=True)
class Readings:
    """All the values that `suggest` weighs.

    Attributes:
        places: what a probe would read in each place.
        target: the values whose summed variance is to be lowered.
        measured: what the study has measured, if anything.
        sigma: (measured values,), the errors of that.
    """

    places: Operator
    target: Operator
    measured: Operator | None
    sigma: np.ndarray

    @cached_property
    def planned(self) -> Operator:
        return Operator.joined([self.places, self.target])

    @cached_property
    def all(self) -> Operator:
        return Operator.joined([self.planned, self.measured]) if self.measured else self.planned

    def blends(self, count: int, rng: np.random.Generator) -> sparse.csr_array:
        """At most `count` rows of weights on `all` the values.

        Up to half are for what is measured, and up to half of the rest for the target.
        """
        measured = _blended(self.sigma, count // 2, rng)
        count -= measured.shape[0]
        target = _blended(np.ones(len(self.target.channel)), count // 2, rng)
        places = _blended(np.ones(len(self.places.channel)), count - target.shape[0], rng)
        return sparse.csr_array(sparse.block_diag([places, target, measured]))


def _blended(sigma: np.ndarray, most: int, rng: np.random.Generator) -> sparse.csr_array:
    """Weights that pick each value, or `most` random ones over their `sigma` if that is fewer."""
    if len(sigma) <= most:
        return sparse.csr_array(sparse.diags_array(1 / sigma, shape=(len(sigma),) * 2))
    return sparse.csr_array(rng.standard_normal((most, len(sigma))) / sigma)


class Response(NamedTuple):
    """Products with G (values, M).

    Attributes:
        tangent: from steps (k, M) to the changes (k, values).
        adjoint: from weights (k, values) to the gradients (k, M).
    """

    tangent: Callable[[np.ndarray], np.ndarray]
    adjoint: Callable[[sparse.csr_array], np.ndarray]


class Spread(NamedTuple):
    """Values with the covariance R R' + diag(left_out), for the `root` R (values, n)."""

    root: np.ndarray
    left_out: np.ndarray

    @classmethod
    def of(cls, root: np.ndarray) -> "Spread":
        """One that leaves nothing out."""
        return cls(root, np.zeros(len(root)))

    def plus(self, other: "Spread") -> "Spread":
        """That of the sum of two independent parts."""
        return Spread(np.hstack([self.root, other.root]), self.left_out + other.left_out)

    def first(self, count: int) -> "Spread":
        return Spread(self.root[:count], self.left_out[:count])


def exact_spread(response: Response, stds: np.ndarray) -> Spread:
    """What coefficients with these `stds` (M,) cause, at a tangent for each that is above zero."""
    return Spread.of(_effects(response, stds, np.eye(len(stds[stds > 0]))))


def sketched_spread(
    response: Response,
    stds: np.ndarray,
    blends: sparse.csr_array,
    draws: int,
    rng: np.random.Generator,
) -> Spread:
    """The same, in the directions that the `blends` (n, values) depend on.

    The variance of the rest is found from so many `draws` of it.
    """
    acts = stds > 0
    if acts.sum() <= 2 * blends.shape[0] + draws:
        return exact_spread(response, stds)
    directions = np.linalg.qr((response.adjoint(blends)[:, acts] * stds[acts]).T)[0].T
    rest = rng.standard_normal((draws, acts.sum())) / np.sqrt(draws)
    rest -= (rest @ directions.T) @ directions
    left_out = np.sum(_effects(response, stds, rest) ** 2, axis=1)
    return Spread(_effects(response, stds, directions), left_out)


def _effects(response: Response, stds: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Those (values, k) of `steps` (k, n), in units of the n `stds` that are above zero."""
    whole = np.zeros((len(steps), len(stds)))
    whole[:, stds > 0] = steps * stds[stds > 0]
    return response.tangent(whole).T

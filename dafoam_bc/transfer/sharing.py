"""How much cases share, and learning that from their measurements.

There are three routes between two cases. Along each, their coefficients have the correlation

    exp(-distance / range) / (1 + scatter^2),

where the distance is 1 less the cosine between two vectors that describe the flows. That is a
Gaussian kernel, so the correlations of any set of cases are consistent. Unlike cases share little
from the start, and less if the measurements say so.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from dafoam_bc.unknowns.transfer.likelihood import SCATTER

BY_STATE, BY_NUMBER, BY_POSITION = "state", "number", "position"
"""The correction that depends on the flow's state; numbers that are common to a whole flow; and
fields, place by place."""
ROUTES = (BY_STATE, BY_NUMBER, BY_POSITION)
UNSHARED = "unshared"
_SPREADS = {
    "state_size": 1.0,
    "own_size": 0.5,
    "state_scatter": 1.0,
    "state_range": 1.5,
    "number_scatter": 1.0,
    "position_scatter": 1.0,
    "position_range": 1.0,
}
"""Of each logarithm before the data. The sizes are known best, as a case alone has learnt them."""
_FURTHEST = 4
"""Spreads from the start."""
_STEP = 1e-6


class Kin(NamedTuple):
    """A case as two unit vectors: its `states`, and its `stream` by position. The last may be 0."""

    states: np.ndarray
    stream: np.ndarray


class Distances(NamedTuple):
    """From some cases to some others, each (some, others)."""

    states: np.ndarray
    stream: np.ndarray

    @classmethod
    def between(cls, some: list[Kin], others: list[Kin]) -> "Distances":
        cosines = np.array(
            [[[a @ b for a, b in zip(one, two, strict=True)] for two in others] for one in some]
        )
        return cls(*np.moveaxis(np.maximum(1 - cosines, 0), -1, 0))


class Part(NamedTuple):
    """Some coefficients of every case, by their `route`, and whether they correct the model.

    Those that do, in nut and the stress, stand in for the part that depends on the state.
    """

    route: str
    is_of_model: bool = False


@dataclass(frozen=True, kw_only=True)
class Sharing:
    """The defaults are the values before the data.

    Attributes:
        state_size: the factor on the sigmas of the part that depends on the state.
        own_size: that on the sigmas of nut and the stress, beside what each case learnt alone.
        state_range: it serves the numbers too.
    """

    state_size: float = 1.0
    own_size: float = 0.5
    state_scatter: float = SCATTER
    state_range: float = 1.0
    number_scatter: float = 0.3
    position_scatter: float = 0.3
    position_range: float = 0.15

    @property
    def state_variance(self) -> float:
        """That of each of a case's coefficients c."""
        return self.state_size**2 * (1 + self.state_scatter**2)

    def correlations(self, route: str, distances: Distances) -> np.ndarray:
        """Those between cases that are not the same one."""
        if route == UNSHARED:
            return np.zeros_like(distances.states)
        if route == BY_POSITION:
            return np.exp(-distances.stream / self.position_range) / (1 + self.position_scatter**2)
        scatter = self.state_scatter if route == BY_STATE else self.number_scatter
        return np.exp(-distances.states / self.state_range) / (1 + scatter**2)

    def among(self, route: str, distances: Distances) -> np.ndarray:
        """Likewise for the `distances` of some cases among themselves."""
        correlations = self.correlations(route, distances)
        np.fill_diagonal(correlations, 1)
        return correlations

    def covariances(self, part: Part, distances: Distances) -> np.ndarray:
        """Likewise, times the part's variance."""
        variance = self.own_size**2 if part.is_of_model else 1.0
        variance = self.state_variance if part.route == BY_STATE else variance
        return variance * self.among(part.route, distances)


BY_STATE_ALONE = Sharing(state_range=math.inf)
"""What a `correction.npz` was made for. With no more than those, there is nothing to learn from."""


@dataclass(frozen=True, eq=False)
class Gaps:
    """All the measured cases' gaps (K,), one after another, and what they are made of.

    Attributes:
        cases: (K,), the number of each row's case.
        grams: (K, K) for each part: the gaps' covariance, were that part all shared and of size 1.
        distances: of the cases among themselves.
    """

    values: np.ndarray
    cases: np.ndarray
    grams: Mapping[Part, np.ndarray]
    distances: Distances

    def covariance(self, sharing: Sharing) -> np.ndarray:
        """(K, K), with the noise."""
        covariance = np.eye(len(self.values))
        for part, gram in self.grams.items():
            between = sharing.covariances(part, self.distances)
            covariance += between[np.ix_(self.cases, self.cases)] * gram
        return covariance

    def cost(self, sharing: Sharing) -> tuple[float, dict[str, float]]:
        """Minus twice the log likelihood, but for a constant; and its slope by each logarithm."""
        factor = cho_factor(self.covariance(sharing), lower=True, overwrite_a=True)
        pulls = cho_solve(factor, self.values)
        # A change dS in the covariance changes the cost by the sum of W dS.
        W = cho_solve(factor, np.eye(len(pulls))) - np.outer(pulls, pulls)
        by_case = np.eye(len(self.distances.states))[self.cases]
        slopes = dict.fromkeys(_SPREADS, 0.0)
        for part, gram in self.grams.items():
            by_pair = by_case.T @ (W * gram) @ by_case
            here = sharing.covariances(part, self.distances)
            for name, value in asdict(sharing).items():
                moved = replace(sharing, **{name: value * math.exp(_STEP)})
                change = moved.covariances(part, self.distances) - here
                slopes[name] += float(np.sum(by_pair * change)) / _STEP
        return float(2 * np.log(factor[0].diagonal()).sum() + pulls @ self.values), slopes

    def likeliest(self) -> Sharing:
        """The sharing that makes them likeliest, beside each number's own prior."""
        start = Sharing()

        def at(spreads: np.ndarray) -> Sharing:
            pairs = zip(_SPREADS.items(), spreads.tolist(), strict=True)
            return Sharing(**{n: getattr(start, n) * math.exp(s * x) for (n, s), x in pairs})

        def cost(spreads: np.ndarray) -> tuple[float, np.ndarray]:
            value, slopes = self.cost(at(spreads))
            by_spreads = [slopes[name] * spread for name, spread in _SPREADS.items()]
            return value + spreads @ spreads, by_spreads + 2 * spreads

        bounds = [(-_FURTHEST, _FURTHEST)] * len(_SPREADS)
        found = minimize(cost, np.zeros(len(bounds)), jac=True, method="L-BFGS-B", bounds=bounds)
        return at(found.x)

"""The error model: why a prediction and a measurement differ, as a sum of terms with scales.

For a linear model, the gap d = values - (predictions - J w) is the same at every w. It is normal,
with the covariance

    sum over the terms of  factor^2 (J_t J_t' + diag(variances_t) + B_t B_t'),

where J_t are some columns of the Jacobian, and B_t some of the errors that values share. Whatever
is in no term counts as it was stated.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dafoam_bc.inversion.data import Data

_NO_NUMBERS = np.empty(0, int)
_STORED = "scale_"
_OUTLIERS = "outliers_scales"


@dataclass(frozen=True)
class Scale:
    """A factor on the standard deviations of the terms that have it. It starts at 1.

    Attributes:
        name: under which a run stores it.
        spread: the standard deviation of its logarithm, before the data. With none, it may be
            anything within its bounds, but stays at 1 unless the data insist.
    """

    name: str = "as stated"
    lowest: float = 1.0
    highest: float = 1.0
    spread: float = math.inf

    @property
    def is_free(self) -> bool:
        return self.lowest < self.highest


@dataclass(frozen=True, eq=False, kw_only=True)
class Term:
    """One cause of the gap.

    Attributes:
        title: what it is, in plain words.
        coefficients: its share of the prior's.
        rows, variances: its part of the noise of these values.
        shared: its columns of `Data.shared`.
    """

    title: str
    scale: Scale = Scale()
    coefficients: slice = field(default_factory=lambda: slice(0))
    rows: np.ndarray = field(default_factory=_NO_NUMBERS.copy)
    variances: np.ndarray | float = 0.0
    shared: np.ndarray = field(default_factory=_NO_NUMBERS.copy)


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The `terms`, of which no two have a coefficient or a shared error in common.

    Attributes:
        files: (K,), the number of each value's file, or -1 if it has none. By default, one file.
        has_outliers: whether a file's value that disagrees with all the others gets less weight.
    """

    terms: tuple[Term, ...] = ()
    files: np.ndarray | int = 0
    has_outliers: bool = False

    @property
    def free_scales(self) -> list[Scale]:
        return [each for each in dict.fromkeys(term.scale for term in self.terms) if each.is_free]

    @property
    def learns(self) -> bool:
        """Whether the data have any say."""
        return self.has_outliers or bool(self.free_scales)


@dataclass(frozen=True, eq=False)
class Scales:
    """What the data have made of a `model`.

    Attributes:
        factors: by the name of each scale. One that is left out is 1.
        outliers: (K,), a further factor on each value's noise. It is 1 for a sound value.
    """

    model: ErrorModel = ErrorModel()
    factors: Mapping[str, float] = field(default_factory=dict)
    outliers: np.ndarray | float = 1.0

    @classmethod
    def from_memory(cls, model: ErrorModel, memory: Mapping[str, np.ndarray]) -> "Scales":
        """Read what `memory` stored, or what a release before it did."""
        factors = _earlier_factors(model, memory)
        for scale in model.free_scales:
            if _STORED + scale.name in memory:
                factors[scale.name] = float(memory[_STORED + scale.name])
        return cls(model, factors, memory.get(_OUTLIERS, 1.0))

    @property
    def memory(self) -> dict[str, np.ndarray]:
        stored = {_STORED + name: np.array(factor) for name, factor in self.factors.items()}
        return stored | {_OUTLIERS: np.asarray(self.outliers)}

    def of(self, term: Term) -> float:
        return self.factors.get(term.scale.name, 1.0)

    def on_prior(self, modes: int) -> np.ndarray:
        """The standard deviation (M,) of each coefficient before the data."""
        factors = np.ones(modes)
        for term in self.model.terms:
            factors[term.coefficients] = self.of(term)
        return factors

    def on_noise(self, stated: Data) -> np.ndarray:
        """The factor (K,) on each value's noise, were it no outlier."""
        added = np.zeros(len(stated.sigma))
        for term in self.model.terms:
            added[term.rows] += (self.of(term) ** 2 - 1) * term.variances
        return np.sqrt(1 + added / stated.sigma**2)

    def on_shared(self, stated: Data) -> np.ndarray:
        """The factor (errors,) on each error that values share."""
        factors = np.ones(stated.shared.shape[1])
        for term in self.model.terms:
            factors[term.shared] = self.of(term)
        return factors

    def applied(self, stated: Data) -> Data:
        """The data with their errors as they are fitted."""
        if not self.model.learns:
            return stated
        scaled = stated.scaled(self.on_noise(stated), self.on_shared(stated))
        return scaled.with_outliers(np.broadcast_to(self.outliers, len(stated.sigma)))


def stored_factor(memory: Mapping[str, np.ndarray], name: str) -> float:
    """That of the scale of this `name` in a method's memory, or 1."""
    return float(memory.get(_STORED + name, 1))


def _earlier_factors(model: ErrorModel, memory: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Runs used to store one factor on the prior, and others for each value and shared error."""
    if "widening" not in memory:
        return {}
    prior, noise = memory["widening"].tolist()
    factors = {}
    for term in (each for each in model.terms if each.scale.is_free):
        factor = prior
        if len(term.shared):
            factor = memory["shared_scales"][term.shared[0]] if "shared_scales" in memory else noise
        elif len(term.rows):
            factor = memory["noise_scales"][term.rows].min() if "noise_scales" in memory else noise
            if term.scale.lowest < 1:
                factor *= memory.get("guess_scales", [1])[0]
        factors[term.scale.name] = float(np.clip(factor, term.scale.lowest, term.scale.highest))
    return factors

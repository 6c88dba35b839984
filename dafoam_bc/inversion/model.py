"""The forward model, as a method sees it."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

FAILED = -1
_WILD = 100
"""Times the usual distance from the members' median. So far out, a solve has gone wrong."""


@dataclass(frozen=True, eq=False)
class Members:
    """Coefficients that the model has been run on, and what it gave.

    Attributes:
        coefficients: (members, M).
        predictions: (members, K).
        batch: (members,), the call of `predict` that each row is from, or FAILED. The model
            finds a row's solution by this and the row's number, so rows must keep their places.
    """

    coefficients: np.ndarray
    predictions: np.ndarray
    batch: np.ndarray

    @classmethod
    def judged(
        cls, batch: int, coefficients: np.ndarray, predictions: np.ndarray, sigma: np.ndarray
    ) -> "Members":
        """Count as failed the rows with NaN, and those wildly far from the rest in `sigma` (K,)."""
        good = np.isfinite(predictions).all(axis=1)
        if np.count_nonzero(good) > 2:
            with np.errstate(over="ignore"):
                offsets = (predictions[good] - np.median(predictions[good], axis=0)) / sigma
            distance = np.abs(offsets).max(axis=1)
            good[good] = distance <= _WILD * max(np.median(distance), 1)
        return cls(coefficients, predictions, np.where(good, batch, FAILED))

    @property
    def good(self) -> np.ndarray:
        """Which members were solved, (members,) booleans."""
        return self.batch != FAILED

    def except_for(self, rows: np.ndarray, others: "Members") -> "Members":
        """These members, with `others` in the `rows`, which are (members,) booleans."""
        return Members(
            np.where(rows[:, None], others.coefficients, self.coefficients),
            np.where(rows[:, None], others.predictions, self.predictions),
            np.where(rows, others.batch, self.batch),
        )


class ForwardModel(Protocol):
    """From coefficients, which the prior makes standard normal, to predictions of the data."""

    @property
    def variances(self) -> np.ndarray:
        """How much of the unknown each coefficient stands for, (M,). Only their ratios matter."""

    @property
    def prior_spread(self) -> float:
        """Roughly, the standard deviation of the prior's predictions, in sigmas; 0 if unknown."""

    def predict(
        self, coefficients: np.ndarray, near: Members | None = None, inflation: float = 1.0
    ) -> Members:
        """Solve a batch of `coefficients` (members, M), at the same time where that is possible.

        Args:
            near: members that have been kept, whose solutions may serve as first guesses.
            inflation: the solves need only be accurate for a noise of this many sigmas.
        """

    def solutions(self, members: Members) -> Sequence[np.ndarray]:
        """The whole solution behind the predictions, as a vector, for each of the good members."""


@dataclass
class FunctionModel:
    """A `ForwardModel` of a plain function, whose predictions are all that is known of it."""

    function: Callable[[np.ndarray], ArrayLike]
    variances: np.ndarray
    sigma: np.ndarray
    executor: Executor | None = None
    prior_spread: float = 0.0
    batches: int = 0

    def predict(
        self, coefficients: np.ndarray, near: Members | None = None, inflation: float = 1.0
    ) -> Members:
        rows = (self.executor.map if self.executor else map)(self.function, coefficients)
        predictions = np.empty((len(coefficients), len(self.sigma)))
        for member, row in enumerate(rows):
            predictions[member] = row
        self.batches += 1
        return Members.judged(self.batches - 1, coefficients, predictions, self.sigma)

    def solutions(self, members: Members) -> Sequence[np.ndarray]:
        return list(members.predictions[members.good])

"""The forward model, as a method sees it."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from dafoam_bc.inversion.whitened import JacobianCache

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
        """Count as failed the rows with NaN, and those wildly far from the rest.

        Args:
            batch: the number of this call of `predict`.
            coefficients: (members, M).
            predictions: (members, K).
            sigma: (K,), the measurements' errors, in the predictions' units.
        """
        good = np.isfinite(predictions).all(axis=1)
        if np.count_nonzero(good) > 2:
            with np.errstate(over="ignore"):
                offsets = (predictions[good] - np.median(predictions[good], axis=0)) / sigma
            distance = np.abs(offsets).max(axis=1, initial=0)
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


class Linearisation(Protocol):
    """What can be said, with no solve, of coefficients that are a step from a solved member's."""

    @property
    def matrix(self) -> np.ndarray | None:
        """The Jacobian J (K, M) of the predictions by the coefficients, if it is at hand."""

    @property
    def cache(self) -> JacobianCache:
        """Empty at first. The method keeps there what it works out from these derivatives."""

    def apply(self, steps: np.ndarray) -> np.ndarray:
        """Tangents: J v for each v, (k, K), in the measured values' units.

        Args:
            steps: (k, M), the v, in standard deviations of the prior.
        """

    def apply_transposed(self, weights: np.ndarray) -> np.ndarray:
        """Adjoints: J'u for each u, (k, M), which is the gradient of u . predictions.

        Args:
            weights: (k, K), the u, each over its value's unit.
        """

    def change(self, step: np.ndarray) -> np.ndarray:
        """Guess the change (K,) in the predictions: better than linearly if it can, or NaN.

        Args:
            step: (M,), in standard deviations of the prior.
        """

    def solutions(self, steps: np.ndarray) -> Sequence[np.ndarray]:
        """The whole solution after each step, as a vector, to first order.

        Args:
            steps: (members, M), in standard deviations of the prior.
        """


class ForwardModel(Protocol):
    """From coefficients, which the prior makes standard normal, to predictions of the data."""

    @property
    def variances(self) -> np.ndarray:
        """How much of the unknown each coefficient stands for, (M,). Only their ratios matter."""

    @property
    def has_modes(self) -> bool:
        """Whether each coefficient is a mode's. If they are white noise, `variances` say little."""

    @property
    def prior_spread(self) -> float:
        """Roughly, the standard deviation of the prior's predictions, in sigmas; 0 if unknown."""

    def predict(
        self, coefficients: np.ndarray, near: Members | None = None, inflation: float = 1.0
    ) -> Members:
        """Solve a batch of members, at the same time where that is possible.

        Args:
            coefficients: (members, M), in standard deviations of the prior.
            near: members that have been kept, whose solutions may serve as first guesses.
            inflation: the solves need only be accurate for a noise of this many sigmas.
        """

    def solutions(self, members: Members) -> Sequence[np.ndarray]:
        """The whole solution behind the predictions, as a vector, for each of the good members."""

    def linearise(self, members: Members, anchor: Members | None = None) -> Linearisation:
        """Linearise about a solved member. Only the latest linearisation may be used.

        Args:
            members: of which the first is that one.
            anchor: an earlier member, whose derivatives are to stand in.

        Asking again for the same derivatives costs nothing, and gives the same object.
        """


@dataclass(frozen=True, eq=False)
class _Tangent:
    """A `Linearisation` of which only the `predictions` (K,) and their Jacobian are known."""

    predictions: np.ndarray
    matrix: np.ndarray
    cache: JacobianCache = field(default_factory=JacobianCache)

    def apply(self, steps: np.ndarray) -> np.ndarray:
        return steps @ self.matrix.T

    def apply_transposed(self, weights: np.ndarray) -> np.ndarray:
        return weights @ self.matrix

    def change(self, step: np.ndarray) -> np.ndarray:
        return self.matrix @ step

    def solutions(self, steps: np.ndarray) -> Sequence[np.ndarray]:
        return list(self.predictions + self.apply(steps))


@dataclass
class FunctionModel:
    """A `ForwardModel` of a plain function, whose predictions are all that is known of it."""

    function: Callable[[np.ndarray], ArrayLike]
    variances: np.ndarray
    sigma: np.ndarray
    executor: Executor | None = None
    jacobian: Callable[[np.ndarray], ArrayLike] | None = None
    prior_spread: float = 0.0
    has_modes: bool = True
    batches: int = 0
    _tangent: tuple[int, _Tangent] | None = None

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

    def linearise(self, members: Members, anchor: Members | None = None) -> Linearisation:
        if self._tangent is None or self._tangent[0] != members.batch[0]:
            assert self.jacobian is not None
            shape = len(self.sigma), len(self.variances)
            J = np.atleast_2d(np.asarray(self.jacobian(members.coefficients[0]), float))
            if J.shape != shape or not np.isfinite(J).all():
                raise ValueError(f"the jacobian must be finite, and have the shape {shape}")
            self._tangent = members.batch[0], _Tangent(members.predictions[0], J)
        return self._tangent[1]

"""Correcting a Jacobian that is not exact, from the steps that were solved."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

_RIDGE = 0.01
"""Keeps steps that are nearly parallel from implying a wild slope across them."""
_OVERSHOOT = 3
"""Times the change that was expected. A larger surprise says nothing of the slope at the start."""


@dataclass(frozen=True, eq=False)
class Lessons:
    """`steps` (n, M), and their `surprises` (n, K): the real change less the linearisation's.

    Those that are `passing` (n,) are from declined steps, and hold only until one is taken.
    """

    steps: np.ndarray
    surprises: np.ndarray
    passing: np.ndarray

    @classmethod
    def none(cls, values: int, modes: int) -> "Lessons":
        return cls(np.empty((0, modes)), np.empty((0, values)), np.empty(0, bool))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Lessons":
        return cls(arrays["steps"], arrays["surprises"], arrays["passing"])

    @property
    def correction(self) -> tuple[np.ndarray, np.ndarray]:
        """The least addition to the Jacobian that explains them, as factors (K, n) and (n, M)."""
        # A multi-secant update:
        # C = E' (S S' + ridge I)^-1 S, for the steps S as unit rows and their surprises E.
        sizes = np.linalg.norm(self.steps, axis=1, keepdims=True)
        S, E = self.steps / sizes, self.surprises / sizes
        return E.T, np.linalg.solve(S @ S.T + _RIDGE * np.eye(len(S)), S)

    def lasting(self) -> "Lessons":
        return Lessons(*(each[~self.passing] for each in vars(self).values()))

    def after_taken(
        self, step: np.ndarray, surprise: np.ndarray, backwards: np.ndarray
    ) -> "Lessons":
        """Learn from a step, if the linearisation about its end was surprised in the same way.

        An error in the Jacobian looks the same from both ends, and curvature looks opposite.
        """
        if surprise @ backwards > 0:
            return self._with(step, (surprise + backwards) / 2, passing=False)
        return self

    def after_declined(
        self, step: np.ndarray, surprise: np.ndarray, expected: np.ndarray
    ) -> "Lessons":
        """Learn from a step of which it is not known which of the two was to blame."""
        if np.linalg.norm(surprise) < _OVERSHOOT * np.linalg.norm(expected):
            return self._with(step, surprise, passing=True)
        return self

    def _with(self, step: np.ndarray, surprise: np.ndarray, passing: bool) -> "Lessons":
        return Lessons(
            np.vstack([self.steps, step]),
            np.vstack([self.surprises, surprise]),
            np.append(self.passing, passing),
        )

"""Secant updates: correcting a Jacobian that is not exact, from the steps that were solved."""

from dataclasses import dataclass

import numpy as np

_RIDGE = 0.01
"""Keeps steps that are nearly parallel from implying a wild slope across them."""


@dataclass(frozen=True, eq=False)
class Secants:
    """`steps` (n, M), and their `surprises` (n, K): the real change less the linearisation's.

    Those that are `passing` (n,) are from declined steps, and hold only until one is taken.
    The `duals` (n, M) are G times the steps, for the measure G that a correction is least by.
    """

    steps: np.ndarray
    surprises: np.ndarray
    passing: np.ndarray
    duals: np.ndarray

    @classmethod
    def none(cls, values: int, modes: int) -> "Secants":
        steps = np.empty((0, modes))
        return cls(steps, np.empty((0, values)), np.empty(0, bool), steps)

    @property
    def correction(self) -> tuple[np.ndarray, np.ndarray]:
        """The least addition A'B to the Jacobian that explains them, as A (n, K) and B (n, M)."""
        # A multi-secant update:
        # C = E' (D S' + ridge I)^-1 D, for steps S of unit size, their duals D and surprises E.
        sizes = np.sqrt(np.sum(self.steps * self.duals, axis=1, keepdims=True))
        S, D, E = self.steps / sizes, self.duals / sizes, self.surprises / sizes
        return E, np.linalg.solve(D @ S.T + _RIDGE * np.eye(len(S)), D)

    def lasting(self) -> "Secants":
        return Secants(*(each[~self.passing] for each in vars(self).values()))

    def adding(
        self, step: np.ndarray, dual: np.ndarray, surprise: np.ndarray, passing: bool
    ) -> "Secants":
        return Secants(
            np.vstack([self.steps, step]),
            np.vstack([self.surprises, surprise]),
            np.append(self.passing, passing),
            np.vstack([self.duals, dual]),
        )

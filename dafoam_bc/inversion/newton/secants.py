"""Secant updates: correcting a Jacobian that is not exact, from the steps that were solved."""

from dataclasses import dataclass

import numpy as np

_RIDGE = 0.01
"""Keeps steps that are nearly parallel from implying a wild slope across them."""


@dataclass(frozen=True, eq=False)
class Secants:
    """`steps` (n, M), and their `surprises` (n, K): the real change less the linearisation's.

    Those that are `passing` (n,) are from declined steps, and hold only until one is taken.
    """

    steps: np.ndarray
    surprises: np.ndarray
    passing: np.ndarray

    @classmethod
    def none(cls, values: int, modes: int) -> "Secants":
        return cls(np.empty((0, modes)), np.empty((0, values)), np.empty(0, bool))

    @property
    def correction(self) -> tuple[np.ndarray, np.ndarray]:
        """The least addition A'B to the Jacobian that explains them, as A (n, K) and B (n, M)."""
        # A multi-secant update:
        # C = E' (S S' + ridge I)^-1 S, for the steps S as unit rows and their surprises E.
        sizes = np.linalg.norm(self.steps, axis=1, keepdims=True)
        S, E = self.steps / sizes, self.surprises / sizes
        return E, np.linalg.solve(S @ S.T + _RIDGE * np.eye(len(S)), S)

    def lasting(self) -> "Secants":
        return Secants(*(each[~self.passing] for each in vars(self).values()))

    def adding(self, step: np.ndarray, surprise: np.ndarray, passing: bool = False) -> "Secants":
        return Secants(
            np.vstack([self.steps, step]),
            np.vstack([self.surprises, surprise]),
            np.append(self.passing, passing),
        )

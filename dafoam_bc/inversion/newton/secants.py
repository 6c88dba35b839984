"""Secant updates: correcting a Jacobian that is not exact, from the steps that were solved."""

from dataclasses import dataclass

import numpy as np

_RIDGE = 0.01
"""Keeps steps that are nearly parallel from implying a wild slope across them."""


@dataclass(frozen=True, eq=False)
class SecantPairs:
    """Steps that were solved, and what the linearisation missed of each.

    Attributes:
        steps: (n, M).
        remainders: (n, K), the real change in the predictions less the linearisation's.
        is_temporary: (n,) booleans. A pair from a declined step holds only until one is taken.
        duals: (n, M), G times the steps, for the metric G in which the correction is least.
    """

    steps: np.ndarray
    remainders: np.ndarray
    is_temporary: np.ndarray
    duals: np.ndarray

    @classmethod
    def none(cls, values: int, modes: int) -> "SecantPairs":
        steps = np.empty((0, modes))
        return cls(steps, np.empty((0, values)), np.empty(0, bool), steps)

    @property
    def correction(self) -> tuple[np.ndarray, np.ndarray]:
        """The least addition A'B to the Jacobian that explains them, as A (n, K) and B (n, M)."""
        # A multi-secant update:
        # C = E' (D S' + ridge I)^-1 D, for steps S of unit size, their duals D and remainders E.
        sizes = np.sqrt(np.sum(self.steps * self.duals, axis=1, keepdims=True))
        S = self.steps / sizes
        D = self.duals / sizes
        E = self.remainders / sizes
        return E, np.linalg.solve(D @ S.T + _RIDGE * np.eye(len(S)), D)

    def without_temporary(self) -> "SecantPairs":
        return SecantPairs(*(each[~self.is_temporary] for each in vars(self).values()))

    def with_pair(
        self, step: np.ndarray, dual: np.ndarray, remainder: np.ndarray, is_temporary: bool
    ) -> "SecantPairs":
        """Add a `step` (M,), its `dual` (M,) and its `remainder` (K,)."""
        return SecantPairs(
            np.vstack([self.steps, step]),
            np.vstack([self.remainders, remainder]),
            np.append(self.is_temporary, is_temporary),
            np.vstack([self.duals, dual]),
        )

"""The change from one solve to another, and how much of it a linearisation missed."""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.forward.records import SolveResult
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.operator import Operator

_LEAST_EFFECT = 5e-4
"""Of U. No solve of a run resolves less, so a smaller effect is judged by this."""
_LEAST_SIGMAS = 0.3
"""Likewise at the probes."""
_LIKELY_ERROR = 1 / 3
"""Of the error that a solve owns to, which is a bound."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SolvedChange:
    """From the solve `before` and its flow `start` to `after`, of `coefficients`, and its `end`."""

    coefficients: np.ndarray
    before: SolveResult
    after: SolveResult
    start: Flow
    end: Flow

    @property
    def size(self) -> float:
        """That in U, relative to its norm."""
        return float(np.linalg.norm(self.end.U - self.start.U) / np.linalg.norm(self.start.U))

    def mismatch(
        self, predicted: np.ndarray, cells: np.ndarray, operator: Operator, sigma: np.ndarray
    ) -> float:
        """The share of it that was missed: in all U, in some cells, or at the probes. The largest.

        Args:
            predicted: (4 cells,), the linearisation's change in `Flow.in_cells`.
            cells: the numbers of those cells. There may be none.
            operator: to the probes, under the conditions of `coefficients`.
            sigma: (K,), what the probes resolve.
        """
        guess = Flow(self.start.in_cells + predicted, self.start.cell_count)
        missed = self.end.U - guess.U
        effect = max(self.size, _LEAST_EFFECT) * np.linalg.norm(self.start.U)
        shares = [_beyond(missed, self._noise) / effect]
        if len(cells):  # a change that is small there is judged by the typical one
            part = np.sqrt(len(cells) / len(missed))
            own = np.linalg.norm((self.end.U - self.start.U)[cells])
            shares.append(
                _beyond(missed[cells], part * self._noise) / np.maximum(own, part * effect)
            )

        solved = (self.after.predictions - self.before.predictions) / sigma
        missed = (self.after.predictions - operator(guess)) / sigma
        noise = np.hypot(self.before.probe_error, self.after.probe_error) / sigma
        effect = np.maximum(np.linalg.norm(solved), _LEAST_SIGMAS)
        shares.append(_beyond(missed, float(np.linalg.norm(noise))) / effect)
        return float(np.max(shares))

    def without_noise(self, missed: np.ndarray) -> np.ndarray:
        """Shrink a part of the change (4 cells,) by the share that the solves' errors explain."""
        U = Flow(missed, self.start.cell_count).U
        return missed * _beyond(U, self._noise) ** 2 / (np.sum(U**2) or 1)

    @property
    def _noise(self) -> float:
        share = np.hypot(self.before.field_error, self.after.field_error)
        return float(share * np.linalg.norm(self.start.U))


def _beyond(values: np.ndarray, noise: float) -> float:
    """Their norm, less what an error with the bound `noise` explains."""
    return float(np.sqrt(max(np.sum(values**2) - (_LIKELY_ERROR * noise) ** 2, 0.0)))

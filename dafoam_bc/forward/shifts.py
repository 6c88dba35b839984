"""Taking off each solve the shift that its relaxation gave the converged flow in the trial.

All members then stand for the case's own settings, whichever ones solved them.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dafoam_bc.forward.records import SolveResult, WorkFolder
from dafoam_bc.forward.tuning import Trial


class Shift(NamedTuple):
    """At the probes, and in the flow's vector."""

    predictions: np.ndarray | float = 0.0
    flow: np.ndarray | float = 0.0


class Shifts:
    """Those of the `trials` that are corrected, read from their solves in `work`."""

    def __init__(self, work: WorkFolder, trials: Iterable[Trial]) -> None:
        self._work = work
        self._by_relaxation: dict[str, Shift] = {}
        for trial in (each for each in trials if each.is_corrected):
            fast, own = (self._result(label).predictions for label in trial.labels)
            flow = work.flow_vector(trial.labels[0]) - work.flow_vector(trial.labels[1])
            self._by_relaxation[trial.relaxation.name] = Shift(fast - own, flow)

    def of(self, relaxation: str | None) -> Shift:
        return self._by_relaxation.get(str(relaxation), Shift())

    def predictions(self, result: SolveResult) -> np.ndarray:
        """A solve's corrected predictions, (K,)."""
        return result.predictions - self.of(result.relaxation).predictions

    def flow_vector(self, label: str) -> np.ndarray:
        """A stored solve's corrected flow. If there is no shift, it stays on disk."""
        vector = self._work.flow_vector(label)
        if not self._by_relaxation:
            return vector
        name = self._result(label).relaxation
        return vector - self.of(name).flow if name in self._by_relaxation else vector

    def _result(self, label: str) -> SolveResult:
        result = self._work.result(label)
        assert result is not None
        return result


@dataclass(frozen=True)
class StoredFlows(Sequence[np.ndarray]):
    """Opens each flow only when it is asked for, as there may be more than a process can hold."""

    shifts: Shifts
    labels: list[str]

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return StoredFlows(self.shifts, self.labels[index])
        return self.shifts.flow_vector(self.labels[index])

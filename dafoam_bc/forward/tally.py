"""How the solves of one iteration went."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dafoam_bc.forward.records import SolveResult


@dataclass(frozen=True, kw_only=True)
class SolverStatistics:
    """What a run's history says of them.

    Attributes:
        steps, decay_steps: the mean and the median over those solves.
        solver_error: the largest at any probe, in sigmas.
        good, asked: how many members were usable, and of how many.
        cut_off: how many were still moving at their step limit.
        inflation, relaxation: what the last batch was asked for, and the first choice for that.
    """

    steps: float
    decay_steps: float
    solver_error: float
    good: int
    asked: int
    cut_off: int
    inflation: float
    relaxation: str


@dataclass
class Tally:
    """The batches so far. A solve that `converged` may still be rejected later."""

    converged: list[SolveResult] = field(default_factory=list)
    asked: int = 0
    inflation: float = 1.0

    def add(self, results: Sequence[SolveResult], inflation: float) -> None:
        """Count a batch, which was to be accurate for a noise of `inflation` sigmas."""
        self.converged += [result for result in results if result.solved]
        self.asked += len(results)
        self.inflation = inflation

    def statistics(self, sigma: np.ndarray, relaxation: str) -> SolverStatistics:
        """Sum them up.

        Args:
            sigma: (K,), what the errors at the probes are judged by, in their units.
            relaxation: the name of the first choice for the last batch.
        """
        results = self.converged
        errors = [result.probe_error / sigma for result in results]
        return SolverStatistics(
            steps=float(np.mean([result.steps for result in results] or 0)),
            decay_steps=float(np.median([result.decay_steps for result in results] or 0)),
            solver_error=float(np.max(errors, initial=0)),
            good=sum(result.solved for result in results),
            asked=self.asked,
            cut_off=sum(result.cut_off for result in results),
            inflation=self.inflation,
            relaxation=relaxation,
        )

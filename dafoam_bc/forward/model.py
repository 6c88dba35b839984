"""The forward model of a study: each member is a solve of stock `simpleFoam`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dafoam_bc.forward.pool import SolverPool
from dafoam_bc.forward.records import SolveRequest, SolveResult, WorkFolder, member_label
from dafoam_bc.forward.starts import start_weights, write_starts
from dafoam_bc.forward.tuning import Tuning
from dafoam_bc.inversion.model import Members

_WILD = "its predictions were wildly far from the other members'"


@dataclass(frozen=True, kw_only=True)
class SolverStatistics:
    """How the solves of one iteration went.

    Attributes:
        steps, lag: the mean and the median over those solves.
        solver_error: the largest at any probe, in sigmas.
        good, asked: how many members were usable, and of how many.
        inflation, relaxation: what the last batch was asked for, and its first choice.
    """

    steps: float
    lag: float
    solver_error: float
    good: int
    asked: int
    inflation: float
    relaxation: str


@dataclass(kw_only=True)
class FoamModel:
    """A `ForwardModel`, whose solutions are the vectors of `Flow`s.

    Its caller must `end_iteration` after each step of a method, and `keep` once that is saved.

    Attributes:
        min_good_share: of a batch. If fewer are solved, the run stops.
        max_iterations: for the progress display.
        iteration, batches, lag: the iteration in hand, the calls of `predict` so far, and the
            slowest that any iteration's solves have been.
    """

    pool: SolverPool
    tuning: Tuning
    variances: np.ndarray
    min_good_share: float
    max_iterations: int
    iteration: int = 0
    batches: int = 0
    lag: float = 0.0
    _converged: list[SolveResult] = field(default_factory=list)
    _asked: int = 0
    _inflation: float = 1.0

    @property
    def prior_spread(self) -> float:
        return self.tuning.prior_spread

    @property
    def title(self) -> str:
        """What to call the iteration in hand."""
        return f"Iteration {self.iteration}" if self.iteration else "Prior ensemble"

    def predict(
        self, coefficients: np.ndarray, near: Members | None = None, inflation: float = 1.0
    ) -> Members:
        pool, count = self.pool, len(coefficients)
        if near is not None:
            weights = start_weights(coefficients, near, self.variances)
            write_starts(pool.work.starts, weights, self.solutions(near))
        attempts = self.tuning.attempts(inflation, self.lag)
        requests = [
            SolveRequest(
                member_label(self.batches, row), w, attempts, None if near is None else row
            )
            for row, w in enumerate(coefficients)
        ]
        results = pool.solve(requests, self.title, count * (self.max_iterations - self.iteration))
        predictions = np.array([result.predictions for result in results])
        members = Members.judged(self.batches, coefficients, predictions, self.tuning.sigma)
        self._converged += [result for result in results if result.solved]
        for result, good in zip(results, members.good, strict=True):
            if result.solved and not good:
                pool.reject(result, _WILD)
        pool.require(results, max(math.ceil(self.min_good_share * count), min(count, 2)))
        self.batches += 1
        self._asked, self._inflation = self._asked + count, inflation
        return members

    def solutions(self, members: Members) -> Sequence[np.ndarray]:
        return _StoredFlows(self.pool.work, _labels(members))

    def end_iteration(self) -> SolverStatistics:
        """Sum up the solves since the last call, if any, and save their accounts."""
        results, sigma = self._converged, self.tuning.sigma
        statistics = SolverStatistics(
            steps=float(np.mean([result.steps for result in results] or 0)),
            lag=float(np.median([result.lag for result in results] or 0)),
            solver_error=float(
                np.max([result.probe_error / sigma for result in results], initial=0)
            ),
            good=sum(result.solved for result in results),
            asked=self._asked,
            inflation=self._inflation,
            relaxation=self.tuning.attempts(self._inflation, self.lag)[0].relaxation.name,
        )
        self.pool.ledger.save()
        self.iteration, self.lag = self.iteration + 1, max(self.lag, statistics.lag)
        self._converged, self._asked = [], 0
        return statistics

    def keep(self, members: Members) -> None:
        """Delete the flows of all other members, and any that were solved for delivery."""
        work = self.pool.work
        stored = {*work.labels(member_label("*", "*")), *work.labels("posterior*")}
        self.pool.forget(sorted(stored - set(_labels(members))))
        work.starts.unlink(missing_ok=True)

    def resume(self, kept: Members, iteration: int, batches: int, lag: float) -> None:
        """Take up a run that was saved before `iteration`, with the model's counts of then.

        Members whose flows are gone, as when `work/` was deleted, are solved again.
        """
        self.iteration, self.batches, self.lag = iteration, batches, lag
        attempts = self.tuning.attempts(1.0, lag)
        pairs = zip(_labels(kept), kept.coefficients[kept.good], strict=True)
        requests = [SolveRequest(label, coefficients, attempts) for label, coefficients in pairs]
        self.pool.require(self.pool.solve(requests, "Restoring flows"), len(requests))

    def solve_for_delivery(self, number: int, coefficients: np.ndarray) -> SolveResult:
        """Solve coefficients (M,) tightly, as one of the numbered tries for the user's flow."""
        label = f"posterior{self.iteration}-{number}"
        request = SolveRequest(label, coefficients, self.tuning.careful_attempts(self.lag))
        return self.pool.solve([request], "Posterior")[0]


def _labels(members: Members) -> list[str]:
    return [member_label(members.batch[row], row) for row in np.flatnonzero(members.good)]


@dataclass(frozen=True)
class _StoredFlows(Sequence[np.ndarray]):
    """Opens each flow only when it is asked for, as there may be more than a process can hold."""

    work: WorkFolder
    labels: list[str]

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _StoredFlows(self.work, self.labels[index])
        return self.work.flow_vector(self.labels[index])

"""The forward model of a study: each member is a solve of stock `simpleFoam`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dafoam_bc.foam.solve.relaxation import Relaxation
from dafoam_bc.foam.solve.solver import SolveOptions
from dafoam_bc.forward.linear import FoamLinearisation, LinearSetup
from dafoam_bc.forward.pool import SolverPool
from dafoam_bc.forward.records import SolveRequest, SolveResult, labels_of, member_label
from dafoam_bc.forward.shifts import Shifts, StoredFlows
from dafoam_bc.forward.starts import StartWriter
from dafoam_bc.forward.tally import SolverStatistics, Tally
from dafoam_bc.forward.tuning import Tuning
from dafoam_bc.inversion.model import Members
from dafoam_bc.mesh.flow import Flow

_WILD = "its predictions were wildly far from the other members'"
_FAILED_STEPS = 2
"""In a row, that are put down to their length. One more stops the run."""


class _Linearised(NamedTuple):
    """The latest linearisation, and the label of the solve that its steps start from."""

    label: str
    linear: FoamLinearisation


@dataclass(kw_only=True)
class FoamModel:
    """A `ForwardModel`, whose solutions are the vectors of `Flow`s.

    Its caller must `end_iteration` after each step of a method, and `keep` once that is saved.

    Attributes:
        min_good_share: of a batch. If fewer are solved, the run stops.
        max_iterations: for the progress display.
        iteration, batches, decay_steps: the iteration in hand, the calls of `predict` so far,
            and the slowest that any iteration's solves have been.
        linear: needed for `linearise`.
    """

    pool: SolverPool
    tuning: Tuning
    variances: np.ndarray
    min_good_share: float
    max_iterations: int
    linear: LinearSetup | None = None
    iteration: int = 0
    batches: int = 0
    decay_steps: float = 0.0
    _tally: Tally = field(default_factory=Tally)
    _linearised: _Linearised | None = None
    _anchor: str = ""
    _failed_steps: int = 0

    @cached_property
    def shifts(self) -> Shifts:
        return Shifts(self.pool.work, self.tuning.trials)

    @cached_property
    def _starts(self) -> StartWriter:
        return StartWriter(self.pool, self.shifts, self.variances)

    @property
    def prior_spread(self) -> float:
        return self.tuning.prior_spread

    @property
    def has_modes(self) -> bool:
        return not self.linear or self.linear.unknowns.is_modal

    @property
    def title(self) -> str:
        """What to call the iteration in hand."""
        return f"Iteration {self.iteration}" if self.iteration else "Prior"

    def predict(
        self, coefficients: np.ndarray, near: Members | None = None, inflation: float = 1.0
    ) -> Members:
        pool = self.pool
        count = len(coefficients)
        attempts = self.tuning.attempts(inflation, self.decay_steps)
        is_step = self._is_linearised(near)
        has_starts = self._write_starts(coefficients, near, attempts[0].relaxation)
        if count == 1 and self._is_baseline(coefficients[0]):
            trial = next(t for t in self.tuning.trials if t.relaxation == attempts[0].relaxation)
            pool.copy(trial.labels[0], member_label(self.batches, 0))
        requests = [
            SolveRequest(member_label(self.batches, row), w, attempts, row if has_starts else None)
            for row, w in enumerate(coefficients)
        ]
        results = pool.solve(requests, self.title, count * (self.max_iterations - self.iteration))
        predictions = np.array([self.shifts.predictions(result) for result in results])
        members = Members.judged(self.batches, coefficients, predictions, self.tuning.sigma)
        self._tally.add(results, inflation)
        for result, good in zip(results, members.good, strict=True):
            if result.solved and not good:
                pool.reject(result, _WILD)
        self._failed_steps = 0 if members.good.any() else self._failed_steps + 1
        if not is_step or self._failed_steps > _FAILED_STEPS:
            pool.require(results, max(math.ceil(self.min_good_share * count), min(count, 2)))
        self.batches += 1
        return members

    def solutions(self, members: Members) -> Sequence[np.ndarray]:
        return StoredFlows(self.shifts, labels_of(members))

    def linearise(self, members: Members, anchor: Members | None = None) -> FoamLinearisation:
        assert self.linear is not None
        label = labels_of(members)[0]
        anchor = anchor or members
        if self._linearised is None or self._anchor != labels_of(anchor)[0]:
            if self._linearised:
                self._linearised.linear.close()  # there may be room for only one
            self._linearised = None
            self._anchor = labels_of(anchor)[0]
            linear = self.linear.about(anchor.coefficients[0], self.flow(self._anchor))
            self._linearised = _Linearised(self._anchor, linear)
        about, linear = self._linearised
        if about != label:
            linear.move_to(members.coefficients[0], self.flow(label))
            self._linearised = _Linearised(label, linear)
        return linear

    @property
    def latest(self) -> FoamLinearisation:
        """What `linearise` last gave."""
        assert self._linearised
        return self._linearised.linear

    def end_iteration(self) -> SolverStatistics:
        """Sum up the solves since the last call, if any, and save their accounts."""
        tally = self._tally
        for result in tally.converged:
            self.tuning = self.tuning.after(result.relaxation)
        first_choice = self.tuning.attempts(tally.inflation, self.decay_steps)[0].relaxation.name
        statistics = tally.statistics(self.tuning.error_scale, first_choice)
        self.pool.ledger.save()
        if self._linearised:
            self._linearised.linear.forget()
        self.iteration += 1
        self.decay_steps = max(self.decay_steps, statistics.decay_steps)
        self._tally = Tally(inflation=tally.inflation)
        return statistics

    def keep(self, *kept: Members) -> None:
        """Delete the flows of all other members, and any that were solved for delivery."""
        work = self.pool.work
        self.pool.forget(work.spare_labels(kept))
        work.starts.unlink(missing_ok=True)

    def resume(
        self, kept: Sequence[Members], iteration: int, batches: int, decay_steps: float
    ) -> None:
        """Take up a run that was saved.

        Args:
            kept: the members that the method still needs. Any whose flows are gone, as when
                `work/` was deleted, are solved again.
            iteration, batches, decay_steps: what the model's attributes were then.
        """
        self.iteration = iteration
        self.batches = batches
        self.decay_steps = decay_steps
        attempts = self.tuning.attempts(1.0, decay_steps)
        requests = [
            SolveRequest(label, w, attempts)
            for each in kept
            for label, w in zip(labels_of(each), each.coefficients[each.good], strict=True)
        ]
        self.pool.require(self.pool.solve(requests, "Restoring flows"), len(requests))

    def solve_for_delivery(self, number: int, coefficients: np.ndarray) -> SolveResult:
        """Solve coefficients (M,) tightly, as one of the numbered tries for the user's flow."""
        label = f"posterior{self.iteration}-{number}"
        attempts = self.tuning.careful_attempts(self.decay_steps)
        latest = self._linearised
        solved = self.pool.work.result(latest.label) if latest else None
        start = None
        if latest and solved and latest.linear.is_about(coefficients):
            # The mean of a flow that wanders would only be exchanged for another.
            is_mean = self.tuning.wanders and solved.relaxation == attempts[0].relaxation.name
            if is_mean or _is_within(solved, attempts):
                return solved
            self._starts.copied(solved.label, 1, attempts[0].relaxation)
            start = 0
        return self.pool.solve([SolveRequest(label, coefficients, attempts, start)], "Posterior")[0]

    def result_of(self, members: Members, row: int) -> SolveResult:
        """That of one of the good ones among the members that were kept."""
        result = self.pool.work.result(labels_of(members)[row])
        assert result is not None
        return result

    def solve_samples(self, coefficients: np.ndarray, name: str = "sample") -> list[SolveResult]:
        """Solve `coefficients` (members, M) about the latest linearisation. Some may fail."""
        assert self._linearised
        attempts = self.tuning.attempts(1.0, self.decay_steps)
        self._starts.predicted(self._linearised.linear, coefficients, attempts[0].relaxation)
        requests = [
            SolveRequest(f"posterior{self.iteration}-{name}{row}", w, attempts, row)
            for row, w in enumerate(coefficients)
        ]
        return self.pool.solve(requests, "Samples")

    def flow_changes(self, steps: np.ndarray) -> Iterator[np.ndarray]:
        """What `steps` (k, M) do to `Flow.in_cells`, by the latest linearisation."""
        return self.latest.flow_changes(steps)

    def flow(self, label: str) -> Flow:
        """That of a stored solve, less any shift."""
        return Flow(self.shifts.flow_vector(label), self.pool.frozen.cell_count)

    def _is_linearised(self, members: Members | None) -> bool:
        latest = self._linearised
        return bool(members and latest and labels_of(members) == [latest.label])

    def _is_baseline(self, coefficients: np.ndarray) -> bool:
        """Whether a linearising method asks for the flow that has been solved already."""
        if self.linear is None:
            return False
        return not coefficients.any() and self.linear.unknowns.is_centred

    def _write_starts(
        self, coefficients: np.ndarray, near: Members | None, relaxation: Relaxation
    ) -> bool:
        """Write the best warm starts that there are. False if that is the baseline's flow."""
        if self.linear and self._linearised and self._is_linearised(near):
            label, linear = self._linearised
            # A predicted start saves about a decay time.
            if len(coefficients) * self.decay_steps < self.linear.start_rule.cost:
                self._starts.copied(label, len(coefficients), relaxation)
            else:
                self._starts.predicted(linear, coefficients, relaxation)
        elif near is not None:
            self._starts.blended(near, coefficients, relaxation)
        return near is not None


def _is_within(result: SolveResult, attempts: Sequence[SolveOptions]) -> bool:
    """Whether a solve that was asked for less is as good as one of these attempts would be."""
    return any(
        result.relaxation == each.relaxation.name
        and result.field_error <= each.field_tolerance
        and (result.probe_error <= each.probe_tolerance).all()
        for each in attempts
    )

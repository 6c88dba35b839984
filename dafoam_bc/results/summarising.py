"""Keeping `summary.json` up to date as a run goes. The run tells, and asks nothing back."""

import platform
import time
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

from dafoam_bc import __version__
from dafoam_bc.forward.ledger import Ledger
from dafoam_bc.forward.tally import SolverStatistics
from dafoam_bc.forward.tuning import Trial
from dafoam_bc.inversion.data import Data, rms
from dafoam_bc.inversion.diagnostics import beyond_reach
from dafoam_bc.inversion.method import State
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.problem.problem import Problem
from dafoam_bc.problem.workspace import Workspace
from dafoam_bc.results.comparison import Comparison
from dafoam_bc.store.carried import Carried
from dafoam_bc.store.checkpoint import Carryover, Delivery
from dafoam_bc.store.summary import (
    Iteration,
    LeftOut,
    Linearisation,
    RunWarning,
    SolvedSamples,
    Status,
    Summary,
    TrialRow,
    Widened,
    typical_mismatch,
)


class SummaryWriter:
    """Writes the summary of one sitting, and what is carried over to the next.

    Args:
        validation: the study's [validation] table, with hashes for its files.
        before: what the last sitting carried over.
        began: `time.monotonic()` at the start of this one.
    """

    def __init__(
        self,
        workspace: Workspace,
        problem: Problem,
        ledger: Ledger,
        workers: int,
        validation: dict[str, Any],
        before: Carryover,
        began: float,
    ) -> None:
        self._folder = workspace.folder
        self._ledger = ledger
        self._began = began - before.seconds
        foam = problem.case.foam
        record = problem.prior_record
        settings = workspace.settings.model_dump(mode="json")
        settings["prior"] |= {
            "length_scales": record["length_scales"],
            "region": record["region"],
            "wall_layer": record["wall_layer"],
        }
        self._summary = Summary(
            cells=problem.case.mesh.cell_count,
            observations=len(problem.probes.measured),
            modes=len(problem.unknowns.variances),
            workers=workers,
            misfit=before.misfit,
            transfer=problem.carried,
            versions={
                "dafoam-bc": __version__,
                "openfoam": f"{foam.version} ({foam.dialect.name})",
                "python": platform.python_version(),
                **{name: version(name) for name in ("numpy", "scipy", "foamlib")},
            },
            settings=settings,
            validation_inputs=validation,
        )

    def start(self, history: list[Iteration]) -> None:
        """Say that the run is going, after these iterations."""
        self.add_history(history)
        self._write()

    def add_baseline(self, misfit: float | None, drift: float) -> None:
        self._summary.misfit.baseline = misfit
        self._summary.baseline_drift = drift
        self._write()

    def add_transfer(self, carried: Carried) -> None:
        self._summary.transfer = carried

    def add_trials(self, trials: Sequence[Trial]) -> None:
        self._summary.solver_trial = [
            TrialRow(recipe=t.relaxation.name, steps=t.steps, interval=t.check_every, shift=t.shift)
            for t in trials
        ]

    def add_linear_cells(self, cells: int) -> None:
        self._summary.linearisation = Linearisation(cells=cells)
        self.add_history(self._summary.history)

    def add_held(self, names: Sequence[str], mismatch: float | None) -> None:
        assert self._summary.linearisation
        self._summary.linearisation.held = list(names)
        self._summary.linearisation.held_mismatch = mismatch

    def add_solved_samples(self, samples: SolvedSamples) -> None:
        self._summary.solved_samples = samples

    def add_judgement(
        self, posterior: Posterior, variance_share: float, left_out: dict[str, LeftOut]
    ) -> None:
        summary = self._summary
        summary.variance_share = variance_share
        summary.leave_one_out = left_out or None
        if summary.settings["inversion"]["widen"] and summary.observations:
            summary.widening = Widened(**posterior.widening._asdict())

    def add_widening(self, widened: Widened) -> None:
        self._summary.widening = widened

    def add_history(self, history: list[Iteration]) -> None:
        self._summary.history = history
        self._summary.iterations = history[-1].iteration if history else 0
        if self._summary.linearisation:
            self._summary.linearisation.mismatch = typical_mismatch(history)

    def add_comparison(self, comparison: Comparison) -> None:
        summary = self._summary
        summary.misfit = comparison.misfit
        summary.held_out = comparison.held_out
        summary.errors = comparison.errors
        summary.inflow = comparison.inflow
        summary.wall = comparison.wall
        summary.quantities = comparison.quantities or None
        summary.shared_errors = comparison.shared_errors or None
        self._write()

    def end(self, status: Status, message: str) -> None:
        """Say why the sitting ended before the run was finished."""
        self._summary.status = status
        self._summary.message = message
        self._write()

    def finish(self, state: State, warnings: list[RunWarning], is_final: bool) -> None:
        """Say that the run is finished. Unless that `is_final`, the next sitting delivers anew."""
        summary = self._summary
        summary.status = "finished"
        summary.converged = state.converged
        summary.warnings = warnings
        summary.stop_reason = (
            "converged"
            if state.converged
            else "stalled"
            if state.stalled_under
            else "max_iterations"
        )
        carryover = self._write()
        if is_final:  # last of all, so that a run which is cut off before this is finished again
            carryover.delivery = Delivery(
                iterations=summary.iterations,
                converged=state.converged,
                validation_inputs=summary.validation_inputs,
                samples_asked=summary.settings["inversion"]["solved_samples"],
                stalled_under=state.stalled_under,
            )
            carryover.write(self._folder)

    def _write(self) -> Carryover:
        summary = self._summary
        ledger = self._ledger
        summary.solves = ledger.launches
        summary.failures = ledger.failures
        summary.failed_solves = len(summary.failures)
        summary.solver_seconds = ledger.solver_seconds
        summary.solver_steps = ledger.steps
        summary.seconds = time.monotonic() - self._began
        carryover = Carryover(seconds=summary.seconds, misfit=summary.misfit)
        carryover.write(self._folder)
        summary.write(self._folder)
        return carryover


def history_row(
    data: Data, posterior: Posterior, solves: SolverStatistics, figures: Mapping[str, Any]
) -> Iteration:
    """Describe the posterior that an iteration's solves led to."""
    predictions = posterior.predictions
    beyond = 0
    if predictions.size:
        beyond = int(beyond_reach(predictions, data.values, data.total_sigma).sum())
    return Iteration(
        iteration=posterior.iterations,
        misfit=data.misfit(predictions),
        misfit_of_mean=data.misfit(predictions.mean(axis=0)),
        spread=data.spread(predictions),
        coefficient_spread=rms(posterior.coefficients.std(axis=0, ddof=1)),
        beyond_reach=beyond,
        steps=solves.steps,
        lag=solves.lag,
        solver_error=solves.solver_error,
        good=solves.good,
        cut_off=solves.cut_off or None,
        inflation=solves.inflation,
        recipe=solves.relaxation,
        **figures,
    )

"""Keeping `summary.json` up to date as a run goes. The run tells, and asks nothing back."""

import platform
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any

from dafoam_bc import __version__
from dafoam_bc.coarse.linear import CoarseSetup
from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import Faults, Stopped
from dafoam_bc.forward.ledger import Ledger
from dafoam_bc.problem.workspace import Workspace
from dafoam_bc.results.comparison import Comparison
from dafoam_bc.store.checkpoint import Carryover
from dafoam_bc.store.checkpoint import Delivery as Finished
from dafoam_bc.store.inputs import described, is_same
from dafoam_bc.store.summary import (
    Iteration,
    Linearisation,
    Status,
    Summary,
    TrialRow,
    typical_mismatch,
)
from dafoam_bc.study.baseline import Baseline
from dafoam_bc.study.deliver import Delivery
from dafoam_bc.study.invert import Inversion
from dafoam_bc.study.load import LoadedStudy
from dafoam_bc.study.model import Model
from dafoam_bc.verdict.advice import Finding, advised


def is_finished(workspace: Workspace) -> bool:
    """Whether the folder has all the results that the study asks for."""
    settings = workspace.settings
    folder = workspace.folder
    done = Carryover.read(folder).delivery
    return bool(
        done
        and done.is_last(settings.inversion.max_iterations)
        and is_same(done.validation_inputs, _validation_inputs(settings))
        and done.samples_asked == settings.inversion.solved_samples
        and (folder / "posterior").is_dir()
        and (folder / "summary.json").exists()
    )


def _validation_inputs(settings: Settings) -> dict[str, Any]:
    """All that the results depend on and the fit does not, with hashes for its files."""
    inputs = described(settings.validation, Faults())
    if settings.quantities:
        inputs["quantities"] = [each.model_dump() for each in settings.quantities]
    if settings.points:
        inputs["points"] = [described(each, Faults()) for each in settings.points]
    if settings.maps:
        inputs["maps"] = [each.model_dump() for each in settings.maps]
    return inputs


@contextmanager
def recording(study: LoadedStudy, ledger: Ledger, began: float) -> Iterator["Record"]:
    """Say that the run is going and, if an error ends it, why.

    Args:
        began: `time.monotonic()` when the command started.
    """
    record = Record(study, ledger, began)
    try:
        record.start(study.checkpoint.history if study.checkpoint else [])
        yield record
    except BaseException as error:
        with suppress(OSError):  # the disk may be the trouble
            record.end("stopped" if isinstance(error, Stopped) else "failed", str(error))
        raise


class Record:
    """Writes the summary, and what is carried over to the next start of the run."""

    def __init__(self, study: LoadedStudy, ledger: Ledger, began: float) -> None:
        problem = study.problem
        self._folder = study.workspace.folder
        self._ledger = ledger
        self._coarse_ledger: Ledger | None = None
        before = Carryover.read(self._folder)
        self._began = began - before.seconds
        foam = problem.case.foam
        record = problem.prior_record
        settings = study.settings.model_dump(mode="json")
        settings["prior"] |= {
            "length_scales": record["length_scales"],
            "region": record["region"],
            "wall_layer": record["wall_layer"],
        }
        self._summary = Summary(
            cells=problem.case.mesh.cell_count,
            observations=len(problem.probes.measured),
            modes=len(problem.unknowns.variances),
            workers=study.workers.count,
            misfit=before.misfit,
            transfer=problem.carried,
            versions={
                "dafoam-bc": __version__,
                "openfoam": f"{foam.version} ({foam.dialect.name})",
                "python": platform.python_version(),
                **{name: version(name) for name in ("numpy", "scipy", "foamlib")},
            },
            settings=settings,
            validation_inputs=_validation_inputs(study.settings),
        )

    def start(self, history: list[Iteration]) -> None:
        """Say that the run is going, after these iterations."""
        self.add_history(history)
        self._write()

    def add_baseline(self, baseline: Baseline) -> None:
        self._summary.misfit.baseline = baseline.misfit if baseline.problem.is_measured else None
        self._summary.baseline_drift = baseline.drift
        self._write()

    def add_model(self, model: Model) -> None:
        summary = self._summary
        summary.solver_trial = [
            TrialRow(recipe=t.relaxation.name, steps=t.steps, interval=t.check_every, shift=t.shift)
            for t in model.forward.tuning.trials
        ]
        if linear := model.forward.linear:
            summary.linearisation = Linearisation(
                cells=linear.algebra.cells,
                mismatch=typical_mismatch(summary.history),
                held=list(model.held) or None,
                held_mismatch=model.held_mismatch,
            )
        if isinstance(linear, CoarseSetup):
            self._coarse_ledger = linear.solves.pool.ledger

    def add_delivery(self, delivery: Delivery) -> None:
        summary = self._summary
        summary.solved_samples = delivery.samples
        summary.variance_share = delivery.estimate.variance_share
        summary.leave_one_out = delivery.left_out or None
        summary.misfit_as_stated = delivery.misfit_as_stated
        summary.error_terms = delivery.error_terms or None
        summary.widening = delivery.widening
        summary.transfer = delivery.carried
        if summary.linearisation:
            summary.linearisation.coarse_response = delivery.coarse_response
        self.add_comparison(delivery.comparison)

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
        """Say why the run ended before it was finished."""
        self._summary.status = status
        self._summary.message = message
        self._write()

    def finish(self, inversion: Inversion, delivery: Delivery, findings: Sequence[Finding]) -> None:
        """Say that the run is finished. If its last solve failed, the next start delivers anew."""
        state = inversion.state
        summary = self._summary
        summary.status = "finished"
        summary.converged = state.converged
        summary.warnings = advised(findings)
        summary.stop_reason = (
            "converged"
            if state.converged
            else "stalled"
            if state.stalled_under
            else "max_iterations"
        )
        carryover = self._write()
        # Last of all, so that a run which is cut off before this is finished again.
        if not delivery.failure:
            carryover.delivery = Finished(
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
        if summary.linearisation and self._coarse_ledger:
            summary.linearisation.coarse_solves = self._coarse_ledger.launches
        summary.failures = ledger.failures
        summary.failed_solves = len(summary.failures)
        summary.solver_seconds = ledger.solver_seconds
        summary.solver_steps = ledger.steps
        summary.seconds = time.monotonic() - self._began
        carryover = Carryover(seconds=summary.seconds, misfit=summary.misfit)
        carryover.write(self._folder)
        summary.write(self._folder)
        return carryover

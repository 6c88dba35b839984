"""A study's run: set up, iterate with a save after each iteration, and deliver.

It resumes from any moment. What it needs for that is in `store/checkpoint.py` and in `work/`.
"""

import logging
import time
from contextlib import suppress

import numpy as np

from dafoam_bc.errors import Faults, Stopped
from dafoam_bc.execution.placement import Placement
from dafoam_bc.foam.solve.relaxation import RELAXATIONS
from dafoam_bc.forward.model import FoamModel
from dafoam_bc.forward.pool import Progress, SolverPool
from dafoam_bc.forward.records import BASELINE, SolveResult
from dafoam_bc.forward.tuning import SOLVER_ERROR, from_baseline, solve_baseline, with_trials
from dafoam_bc.inversion.loop import iterate
from dafoam_bc.inversion.method import MethodOptions, State, method_named
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.study.problem import Problem, load_problem
from dafoam_bc.study.results import Results
from dafoam_bc.study.store.checkpoint import Carryover, Checkpoint
from dafoam_bc.study.store.inputs import described
from dafoam_bc.study.store.summary import Iteration
from dafoam_bc.study.summarising import SummaryWriter, history_row
from dafoam_bc.study.warnings import warnings_for
from dafoam_bc.study.workspace import Workspace, solver_pool
from dafoam_bc.unknowns.estimate import reported_estimate

log = logging.getLogger(__name__)


def run_study(workspace: Workspace, workers: Placement, progress: Progress | None) -> None:
    """Take the run in the workspace's folder from wherever it stands to its results."""
    began, settings, folder = time.monotonic(), workspace.settings, workspace.folder
    carryover, validation = Carryover.read(folder), described(settings.validation, Faults())
    if (
        (done := carryover.delivery)
        and (done.converged or done.iterations >= settings.inversion.max_iterations)
        and done.validation_inputs == validation
        and (folder / "posterior").is_dir()
        and (folder / "summary.json").exists()
    ):
        log.info(f"The run in {folder.path} is already finished, so there is nothing to solve.")
        return
    problem = load_problem(workspace)
    pool = solver_pool(workspace, workers, problem.case, problem.probes.operator, progress)
    summary = SummaryWriter(
        workspace, problem, pool.ledger, workers.count, validation, carryover, began
    )
    checkpoint = Checkpoint.read(folder)
    try:
        with pool.running():
            summary.start(checkpoint.history if checkpoint else [])
            _Run(workspace, problem, pool, summary, workers.count).go(checkpoint)
    except BaseException as error:
        with suppress(OSError):  # the disk may be the trouble
            summary.end("stopped" if isinstance(error, Stopped) else "failed", str(error))
        raise


class _Run:
    """One sitting. Making it solves the baseline and tunes the solver, or reads both back."""

    def __init__(
        self,
        workspace: Workspace,
        problem: Problem,
        pool: SolverPool,
        summary: SummaryWriter,
        workers: int,
    ) -> None:
        self.folder, self.problem, self.pool, self.summary = (
            workspace.folder,
            problem,
            pool,
            summary,
        )
        settings, data = workspace.settings, problem.probes.data
        wanted, modes = settings.inversion, len(problem.unknowns.variances)
        self.method_name, self.method = wanted.method, method_named(wanted.method)
        self.options = MethodOptions(
            members=wanted.members, max_iterations=wanted.max_iterations, seed=settings.seed
        )
        self.history: list[Iteration] = []

        baseline = solve_baseline(pool, data.sigma, settings.execution.timeout)
        misfit, self.drift = data.misfit(baseline.predictions), problem.drift(pool.flow(BASELINE))
        log.info(
            f"{modes} modes, {wanted.members} members, {len(data.values)} measured values, "
            f"{workers} workers. The baseline's misfit is {misfit:.3g} sigmas."
        )
        summary.add_baseline(misfit, self.drift)
        tuning = from_baseline(baseline, data.sigma, settings.execution.timeout)
        if settings.execution.tune:
            tuning = with_trials(tuning, pool, baseline, modes)
        summary.add_trials(tuning.trials)
        self.model = FoamModel(
            pool=pool,
            tuning=tuning,
            variances=problem.unknowns.variances,
            min_good_share=wanted.min_good_share,
            max_iterations=wanted.max_iterations,
        )
        self.results = Results(problem, self.folder, pool.flow(BASELINE))

    def go(self, checkpoint: Checkpoint | None) -> None:
        """Iterate from the checkpoint, if there is one, and deliver the posterior."""
        state = None
        if checkpoint:
            state, self.history = checkpoint.state, checkpoint.history
            log.info(f"Resuming after iteration {state.iteration}.")
            lag = max(row.lag for row in self.history)
            self.model.resume(state.kept, state.iteration + 1, checkpoint.batches, lag)
        data = self.problem.probes.data
        self._deliver(iterate(self.method, self.model, data, self.options, state, self._save))

    def _save(self, state: State) -> None:
        """Make an iteration safe, free the flows that it no longer needs, and show its results."""
        model, title = self.model, self.model.title
        solves, posterior = model.end_iteration(), self.method.posterior(model, state)
        row = history_row(self.problem.probes.data, posterior, solves)
        self.history = [*self.history, row]
        Checkpoint(state, self.history, model.batches).write(self.folder)
        self.summary.add_history(self.history)
        model.keep(state.kept)
        log.info(
            f"{title}: misfit {row.misfit_of_mean:.3g} sigmas, spread {row.spread:.3g}, "
            f"{solves.good} of {solves.asked} members solved in {solves.steps:.0f} steps each."
        )
        self.summary.add_comparison(self.results.write(posterior, self.results.moments(posterior)))

    def _deliver(self, posterior: Posterior) -> None:
        """Solve the flow that the user gets, write the results, and judge them."""
        problem, pool, results = self.problem, self.pool, self.results
        moments = results.moments(posterior)
        tries: dict[int, SolveResult] = {0: self.model.solve_for_delivery(0, posterior.estimate)}
        pool.require([tries[0]], needed=1)

        def solve(number: int, coefficients: np.ndarray) -> Flow | None:
            tries[number] = result = self.model.solve_for_delivery(number, coefficients)
            return pool.flow(result.label) if result.solved else None

        estimate = reported_estimate(
            posterior,
            problem.unknowns,
            problem.probes.data,
            plain_flow=pool.flow(tries[0].label),
            mean_velocity=moments.mean.U,
            volumes=problem.case.mesh.volumes,
            measure=problem.probes.operator,
            solve=solve,
            solver_error=SOLVER_ERROR,
        )
        comparison = results.write(posterior, moments, estimate)
        self.summary.add_comparison(comparison)
        relaxation = RELAXATIONS[str(tries[estimate.number].relaxation)]
        results.write_case(posterior, moments, estimate, pool.frozen, relaxation)
        pool.ledger.save()
        warnings = warnings_for(
            problem, self.method_name, posterior, self.history, comparison, self.drift
        )
        self.summary.finish(posterior.converged, estimate.variance_share, warnings)

"""A study's run: set up, iterate with a save after each iteration, and deliver.

It resumes from any moment. What it needs for that is in `store/checkpoint.py` and in `work/`.
"""

import logging
import time
from contextlib import ExitStack, suppress
from dataclasses import replace

from dafoam_bc.errors import Faults, InputError, Stopped
from dafoam_bc.execution.placement import Placement
from dafoam_bc.foam.equations.schemes import own_relaxation
from dafoam_bc.foam.solve.relaxation import RELAXATIONS
from dafoam_bc.forward.algebra import Plan
from dafoam_bc.forward.checks.held import tested
from dafoam_bc.forward.checks.neutral import require_neutral_member
from dafoam_bc.forward.linear import LinearSetup
from dafoam_bc.forward.model import FoamModel
from dafoam_bc.forward.pool import Progress, SolverPool
from dafoam_bc.forward.records import BASELINE
from dafoam_bc.forward.tally import SolverStatistics
from dafoam_bc.forward.tuning import (
    Tuning,
    from_baseline,
    solve_baseline,
    with_one_trial,
    with_trials,
)
from dafoam_bc.inversion.data import rms
from dafoam_bc.inversion.loop import iterate
from dafoam_bc.inversion.method import MethodOptions, State, method_named
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.inversion.predicting import predicting
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.problem.linearising import linear_algebra, needed_equations
from dafoam_bc.problem.problem import Problem, load_problem
from dafoam_bc.problem.workspace import Workspace, linear_plan, solver_pool
from dafoam_bc.results.comparison import Comparison
from dafoam_bc.results.delivery import delivered
from dafoam_bc.results.summarising import SummaryWriter, history_row
from dafoam_bc.results.unseen import left_out_errors, left_out_predictions
from dafoam_bc.results.weights import (
    as_fitted,
    error_sources,
    widened,
    with_wandering,
    yardstick,
)
from dafoam_bc.results.writing import Results
from dafoam_bc.store.checkpoint import Carryover, Checkpoint
from dafoam_bc.store.inputs import described, is_same
from dafoam_bc.store.summary import Iteration
from dafoam_bc.study.correction import leave_correction
from dafoam_bc.verdict import numerics
from dafoam_bc.verdict.advice import Finding, advised
from dafoam_bc.verdict.bands import Bands, solve_samples
from dafoam_bc.verdict.plausibility import doubts
from dafoam_bc.verdict.transfer import about_transfer
from dafoam_bc.verdict.warnings import Fit, missed

_SAMPLES_ON_THE_WAY = 20
"""A linearised posterior's flows cost a tangent solve each, so only the last has them all."""
_COSTLY_SAMPLES = 48
"""With the iterative solver. So many give a standard deviation to a tenth."""
_ALONE = "The flow is predicted from the sources alone."
log = logging.getLogger(__name__)


def run_study(workspace: Workspace, workers: Placement, progress: Progress | None) -> None:
    """Take the run in the workspace's folder from wherever it stands to its results."""
    began = time.monotonic()
    settings = workspace.settings
    folder = workspace.folder
    carryover = Carryover.read(folder)
    validation = described(settings.validation, Faults())
    if settings.quantities:
        validation["quantities"] = [each.model_dump() for each in settings.quantities]
    if (
        (done := carryover.delivery)
        and done.is_last(settings.inversion.max_iterations)
        and is_same(done.validation_inputs, validation)
        and done.samples_asked == settings.inversion.solved_samples
        and (folder / "posterior").is_dir()
        and (folder / "summary.json").exists()
    ):
        log.info(f"The run in {folder.path} is already finished, so there is nothing to solve.")
        return
    problem = load_problem(workspace)
    for doubt in doubts(problem.probes, problem.prober):
        log.warning(doubt.text)
    linearising = None
    if equations := needed_equations(settings, problem):
        linearising = equations, linear_plan(settings, problem.case.mesh, workers.cores)
    pool = solver_pool(workspace, workers, problem.case, problem.probes.operator, progress)
    summary = SummaryWriter(
        workspace, problem, pool.ledger, workers.count, validation, carryover, began
    )
    checkpoint = Checkpoint.read(folder)
    if checkpoint and checkpoint.state.kept.predictions.shape[1] != len(problem.probes.measured):
        raise InputError(
            f"The run in {folder.path} began with a version that misread its measurements. Its "
            "results are kept. Choose another `output`, or use `dafoam-bc run --restart`."
        )
    try:
        with pool.running(), ExitStack() as tidying:
            summary.start(checkpoint.history if checkpoint else [])
            _Run(workspace, problem, linearising, pool, summary, workers, tidying).go(checkpoint)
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
        linearising: tuple[Equations, Plan] | None,
        pool: SolverPool,
        summary: SummaryWriter,
        workers: Placement,
        tidying: ExitStack,
    ) -> None:
        self.folder = workspace.folder
        self.problem = problem
        self.pool = pool
        self.summary = summary
        settings = workspace.settings
        data = problem.probes.data
        wanted = settings.inversion
        modes = len(problem.unknowns.variances)
        self.workspace = workspace
        self.method_name = wanted.method
        self.method = method_named(wanted.method)
        if not problem.is_measured:
            self.method = predicting(self.method.linearises)
        self.options = MethodOptions(
            members=wanted.members,
            max_iterations=wanted.max_iterations,
            seed=settings.seed,
            widen=wanted.widen and self.method.linearises,
            robust=error_sources(problem.probes) if wanted.robust else None,
        )
        if wanted.robust and not self.method.linearises:
            log.info(f"{wanted.method} cannot weigh outliers down, so all values count as stated.")
        if wanted.widen and not self.options.widen:
            log.info(f"{wanted.method} cannot widen the prior or the noise, so both are as stated.")
        self.history: list[Iteration] = []
        self.samples_to_solve = wanted.solved_samples

        finest = yardstick(problem.probes)
        timeout = settings.execution.timeout
        self.baseline = baseline = solve_baseline(pool, finest, timeout)
        if not self.folder.started:
            require_neutral_member(pool, baseline, problem.case, problem.unknowns.beside_nut)
        tuning = from_baseline(baseline, finest, timeout)
        if tuning.wanders:
            log.info(
                f"The baseline never quite settles: it wanders by {baseline.field_error:.1%}, and "
                f"by {rms(baseline.probe_error / data.sigma):.2g} sigmas at the probes. Each flow "
                "is a mean over that, and it is added to the sigmas."
            )
            probes = with_wandering(problem.probes, baseline.probe_error)
            self.problem = problem = replace(problem, probes=probes)
            data = probes.data
        misfit = data.misfit(baseline.predictions)
        self.drift = problem.drift(pool.flow(BASELINE))
        log.info(
            f"{modes} modes, {wanted.members} members, {len(data.values)} measured values, "
            f"{workers.count} workers. "
            + (f"The baseline's misfit is {misfit:.3g} sigmas." if problem.is_measured else _ALONE)
        )
        summary.add_baseline(misfit if problem.is_measured else None, self.drift)
        if settings.execution.tune and not self.method.linearises:
            tuning = with_trials(tuning, pool, baseline, modes)
        elif settings.execution.tune:
            tuning = with_one_trial(tuning, pool, baseline, *own_relaxation(problem.case))
        summary.add_trials(tuning.trials)
        linear = None
        self.held_findings: list[Finding] = []
        if linearising:
            equations, plan = linearising
            algebra = linear_algebra(workspace, workers, plan, equations, pool.flow(BASELINE))
            linear = LinearSetup(
                mesh=problem.case.mesh,
                algebra=tidying.enter_context(algebra),
                unknowns=problem.unknowns,
                operator=problem.probes.operator,
                frozen=pool.frozen,
            )
            summary.add_linear_cells(linear.algebra.cells)
            if equations.held and self.method.linearises:
                linear = self._with_held_tested(linear, tuning)
        self.are_flows_costly = bool(
            linear and linear.algebra.is_iterative and self.method.linearises
        )
        if self.are_flows_costly:
            members = min(wanted.members, max(_COSTLY_SAMPLES, wanted.solved_samples))
            self.options = replace(self.options, members=members)
        self.model = FoamModel(
            pool=pool,
            tuning=tuning,
            variances=problem.unknowns.variances,
            min_good_share=wanted.min_good_share,
            max_iterations=wanted.max_iterations if problem.is_measured else 0,
            linear=linear,
            linear_starts=settings.execution.linear_starts and not self.method.linearises,
        )
        self.results = Results(problem, self.folder, pool.flow(BASELINE), self.method.linearises)

    def _with_held_tested(self, linear: LinearSetup, tuning: Tuning) -> LinearSetup:
        """Test what the equations hold at its baseline effect, and add what they miss of it."""
        names = linear.algebra.equations.held
        corrected, mismatch = tested(self.pool, tuning, linear)
        self.summary.add_held(names, mismatch)
        self.held_findings = list(numerics.about_held(names, mismatch))
        if mismatch is not None:
            log.info(
                f"Holding {', '.join(names)} at the baseline's effect, the linearisation "
                f"mispredicts a test solve by {mismatch:.0%}."
            )
        return corrected

    def go(self, checkpoint: Checkpoint | None) -> None:
        """Iterate from the checkpoint, if there is one, and deliver the posterior."""
        state = None
        if checkpoint:
            state = checkpoint.state
            self.history = checkpoint.history
            log.info(f"Resuming after iteration {state.iteration}.")
            lag = max(row.lag for row in self.history)
            self.model.tuning = self.model.tuning.after(self.history[-1].recipe)
            self.model.resume(state.needed, state.iteration + 1, checkpoint.batches, lag)
        data = self.problem.probes.data
        state = iterate(self.method, self.model, data, self.options, state, self._save)
        self._deliver(self.method.posterior(self.model, data, state, self.options), state)

    def _save(self, state: State) -> None:
        """Make an iteration safe, free the flows that it no longer needs, and show its results."""
        model = self.model
        title = self.model.title
        data = self.problem.probes.data
        few = replace(self.options, members=_SAMPLES_ON_THE_WAY)
        solves = model.end_iteration()
        posterior = self.method.posterior(model, data, state, few)
        row = history_row(data, posterior, solves, state.figures)
        self.history = [*self.history, row]
        Checkpoint(state, self.history, model.batches).write(self.folder)
        self.summary.add_history(self.history)
        model.keep(*state.needed)
        if not self.problem.is_measured:  # there is only this one, and its delivery is next
            return
        log.info(
            f"{title}: misfit {row.misfit_of_mean:.3g} sigmas, spread {row.spread:.3g}"
            + (_about_step(row) if self.method.linearises else _about_members(solves))
        )
        log.debug("Writing the results so far")
        if self.are_flows_costly:
            flow = model.flow(model.result_of(state.kept, 0).label)
            moments = self.results.readings.of_estimate(posterior, flow)
        else:
            moments = self.results.readings.over(posterior)
        self.summary.add_comparison(self.results.write(posterior, moments))

    def _deliver(self, posterior: Posterior, state: State) -> None:
        """Solve the flow that the user gets, write the results, and judge them."""
        problem = self.problem
        pool = self.pool
        results = self.results
        model = self.model
        probes = problem.probes
        moments = results.readings.over(posterior)
        estimate, solve, failure = delivered(model, problem, posterior, state.kept, moments)
        log.debug("Writing the results")
        comparison = results.write(posterior, moments, estimate)
        self.summary.add_comparison(comparison)
        results.write_case(
            posterior, moments, estimate, pool.frozen, RELAXATIONS[str(solve.relaxation)]
        )
        samples = None
        left_out = {}
        fit = self.method.linear_fit(model, probes.data, state)
        if fit and self.samples_to_solve:
            bands = Bands(posterior, fit, moments, comparison.quantities)
            samples = solve_samples(model, problem, bands, self.samples_to_solve)
            self.summary.add_solved_samples(samples)
        pool.ledger.save()
        if fit and problem.is_measured:
            fitted = as_fitted(probes, posterior)
            unseen = left_out_predictions(fitted, fit, posterior.widening)
            left_out = left_out_errors(fitted, unseen, self.baseline.predictions)
            results.write_left_out(unseen)
        self.summary.add_judgement(posterior, estimate.variance_share, left_out)
        if posterior.error_scales:
            self.summary.add_widening(widened(probes, posterior))

        judged = Fit(
            problem=problem,
            method=self.method_name,
            widens=self.options.widen,
            posterior=posterior,
            history=self.history,
            comparison=comparison,
            left_out=left_out,
        )
        findings = [
            *self._about_transfer(comparison),
            *(judged.findings() if problem.is_measured else missed(comparison.quantities)),
            *numerics.about_solves(self.history[-1], self.baseline, solve, model.tuning.yardstick),
            *numerics.about_baseline(self.drift),
            *self.held_findings,
            *numerics.about_failures(pool.ledger.failures, pool.ledger.launches),
        ]
        if failure:
            findings.append(numerics.unsolved_estimate(failure))
        if model.linear and self.method.linearises:
            findings += numerics.about_linearisation(model.linear, self.history, samples)
        if fit and self.method.linearises and problem.is_measured:
            linear = model.linearise(state.kept, state.anchor)
            points = left_out.get("point")
            leave_correction(self.workspace, problem, linear, fit, posterior, points, findings)
        self.summary.finish(state, advised(findings), is_final=not failure)

    def _about_transfer(self, comparison: Comparison) -> list[Finding]:
        if (carried := self.problem.carried) is None:
            return []
        if self.problem.is_measured:
            carried = carried.model_copy(update={"misfit": self.history[0].misfit_of_mean})
            self.summary.add_transfer(carried)
        return list(about_transfer(carried, comparison))


def _about_members(solves: SolverStatistics) -> str:
    return f", {solves.good} of {solves.asked} members solved in {solves.steps:.0f} steps each."


def _about_step(row: Iteration) -> str:
    if row.mismatch is None:
        return "." if row.taken is None else ". Its solve failed, so a shorter step is next."
    return (
        f". The step was {'taken' if row.taken else 'declined'}, after {row.steps:.0f} solver "
        f"steps; its predicted effect was off by {row.mismatch:.0%}."
    )

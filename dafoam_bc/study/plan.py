"""All that differs with the method or the linear solver, chosen once before anything is solved."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import InputError
from dafoam_bc.foam.equations.schemes import own_relaxation
from dafoam_bc.forward.model import FoamModel
from dafoam_bc.forward.plans import DIRECT, ITERATIVE, LinearPlan
from dafoam_bc.forward.pool import SolverPool
from dafoam_bc.forward.records import SolveResult
from dafoam_bc.forward.tally import SolverStatistics
from dafoam_bc.forward.tuning import Tuning, with_one_trial, with_trials
from dafoam_bc.inversion.ensemble.marginal import Marginal
from dafoam_bc.inversion.method import DEFAULT_METHOD, Method, MethodOptions, State, method_named
from dafoam_bc.inversion.newton.gauss_newton import GaussNewton
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.inversion.predicting import ENSEMBLE_PREDICTION, LINEAR_PREDICTION
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.problem.error_model import error_model
from dafoam_bc.problem.linearising import study_equations, study_plan
from dafoam_bc.problem.problem import Problem
from dafoam_bc.results.answers import LinearQuantitySamples, QuantitySamples
from dafoam_bc.results.moments import FlowMoments, Readings
from dafoam_bc.store.summary import Iteration
from dafoam_bc.verdict.expectations import Expectations

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Linearising:
    """The `equations` that a run linearises, and the `plan` of how."""

    equations: Equations
    plan: LinearPlan


@dataclass(frozen=True, kw_only=True)
class RunPlan:
    """What the stages call, in place of asking which method or linear solver they serve.

    Attributes:
        linearising: None for a method that solves all its members.
        tune: tries faster settings of the solver, given what the baseline's solve showed.
        quantity_samples: gathers the quantities of the posterior's flows.
        moments_so_far: reads the flows for the results that are shown after an iteration, if any.
        about_iteration: ends the line that is logged then.
        expected: of the finished fit, for its warnings.
    """

    method: Method
    options: MethodOptions
    linearising: Linearising | None
    tune: Callable[[Tuning, SolverPool, SolveResult], Tuning]
    quantity_samples: type[QuantitySamples]
    moments_so_far: Callable[[Readings, Posterior, FoamModel, State], FlowMoments] | None
    about_iteration: Callable[[Iteration, SolverStatistics], str]
    expected: Expectations


def plan_run(settings: Settings, problem: Problem, cores: int) -> RunPlan:
    """Raises an InputError if the study's method cannot take the case, or cannot fit in memory."""
    wanted = settings.inversion
    method = method_named(wanted.method)
    options = MethodOptions(
        members=wanted.members,
        max_iterations=wanted.max_iterations,
        seed=settings.seed,
        start=problem.start,
    )
    if method.linearises:
        found = _by_linearising(settings, problem, options, cores)
    else:
        found = _by_ensemble(settings, problem, options, method)
    if settings.execution.tune:
        return found
    return replace(found, tune=lambda tuning, pool, baseline: tuning)


def _by_ensemble(
    settings: Settings, problem: Problem, options: MethodOptions, method: Method
) -> RunPlan:
    wanted = settings.inversion
    if wanted.robust:
        log.info(f"{wanted.method} cannot weigh outliers down, so all values count as stated.")
    if wanted.widen or wanted.learn_scales:
        change = "learn the scales of" if wanted.learn_scales else "widen"
        log.info(f"{wanted.method} cannot {change} the prior or the noise, so both are as stated.")
    modes = len(problem.unknowns.variances)
    method = (
        _on_solved_coefficients(method, problem) if problem.is_measured else ENSEMBLE_PREDICTION
    )
    return RunPlan(
        method=method,
        options=options,
        linearising=None,
        tune=lambda tuning, pool, baseline: with_trials(tuning, pool, baseline, modes),
        quantity_samples=QuantitySamples,
        moments_so_far=_of_all_flows,
        about_iteration=_about_members,
        expected=Expectations.of_ensemble(wanted.method),
    )


def _on_solved_coefficients(method: Method, problem: Problem) -> Method:
    """An ensemble counts as correlated noise what only the readings see."""
    unknowns = problem.unknowns
    if not unknowns.after_solve.any():
        return method
    probes = problem.probes
    direct = unknowns.direct_derivative(probes.operator, problem.case.flow, unknowns.at_baseline)
    return Marginal.of(
        method, probes.data, unknowns.after_solve, direct.tangent, direct.adjoint
    ).method


def _by_linearising(
    settings: Settings, problem: Problem, options: MethodOptions, cores: int
) -> RunPlan:
    wanted = settings.inversion
    try:
        equations = study_equations(problem)
    except InputError as error:
        cure = f'Set inversion.method = "{DEFAULT_METHOD}", which works on any case.'
        raise InputError(*error.faults, hints=[cure]) from None
    linear = study_plan(settings, problem, cores)
    # A coarse mesh's Jacobian is rough, and each sample is read on the fine mesh.
    solver = ITERATIVE if problem.coarse else linear.solver
    options = replace(
        options,
        members=int(min(wanted.members, max(solver.most_samples, wanted.solved_samples))),
    )

    def tune(tuning: Tuning, pool: SolverPool, baseline: SolveResult) -> Tuning:
        return with_one_trial(tuning, pool, baseline, *own_relaxation(problem.case))

    method = LINEAR_PREDICTION
    if problem.is_measured:
        errors = error_model(wanted, problem.probes, problem.unknowns)
        method = GaussNewton(solver.jacobians, errors).method
    return RunPlan(
        method=method,
        options=options,
        linearising=Linearising(equations, linear),
        tune=tune,
        quantity_samples=LinearQuantitySamples,
        moments_so_far=_of_all_flows if solver is DIRECT else _of_the_estimate,
        about_iteration=_about_step,
        expected=Expectations.of_linearised(wanted.widen or wanted.learn_scales),
    )


def _of_all_flows(
    readings: Readings, posterior: Posterior, model: FoamModel, state: State
) -> FlowMoments:
    return readings.over(posterior)


def _of_the_estimate(
    readings: Readings, posterior: Posterior, model: FoamModel, state: State
) -> FlowMoments:
    """This takes no tangent solve."""
    return readings.of_estimate(posterior, model.flow(model.result_of(state.kept, 0).label))


def _about_members(row: Iteration, solves: SolverStatistics) -> str:
    return f", {solves.good} of {solves.asked} members solved in {solves.steps:.0f} steps each."


def _about_step(row: Iteration, solves: SolverStatistics) -> str:
    if row.mismatch is None:
        return "." if row.taken is None else ". Its solve failed, so a shorter step is next."
    return (
        f". The step was {'taken' if row.taken else 'declined'}, after {row.steps:.0f} solver "
        f"steps; its predicted effect was off by {row.mismatch:.0%}."
    )

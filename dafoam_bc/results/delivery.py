"""Solving the one flow that is handed to the user."""

from typing import NamedTuple

import numpy as np

from dafoam_bc.forward.model import FoamModel
from dafoam_bc.forward.records import SolveResult
from dafoam_bc.forward.tuning import SOLVER_ERROR
from dafoam_bc.inversion.model import Members
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.problem.problem import Problem
from dafoam_bc.results.moments import FlowMoments
from dafoam_bc.unknowns.estimate import Estimate, reported_estimate


class Delivered(NamedTuple):
    """An estimate and its solve. With a `failure`, its cause: the estimate is then a stand-in."""

    estimate: Estimate
    solve: SolveResult
    failure: str | None = None


def delivered(
    model: FoamModel, problem: Problem, posterior: Posterior, kept: Members, moments: FlowMoments
) -> Delivered:
    """Solve the posterior's estimate or, if that fails, take the nearest of the `kept` members."""
    pool = model.pool
    tries = {0: model.solve_for_delivery(0, posterior.estimate)}
    if not tries[0].solved:
        pool.forget([tries[0].label])  # so that the next start of the run tries again
        members = kept.coefficients[kept.good]
        row = int(np.argmin((members - posterior.estimate) ** 2 @ model.variances))
        nearest = model.result_of(kept, row)
        estimate = Estimate(0, members[row], 0.0, pool.flow(nearest.label))
        return Delivered(estimate, nearest, tries[0].failures[0]["cause"])

    def solve(number: int, coefficients: np.ndarray) -> Flow | None:
        tries[number] = result = model.solve_for_delivery(number, coefficients)
        return pool.flow(result.label) if result.solved else None

    estimate = Estimate(0, posterior.estimate, 0.0, pool.flow(tries[0].label))
    if len(kept.good) > 1:  # else the samples are linear, and their mean flow is the estimate's
        conditions = problem.unknowns.conditions(posterior.estimate)
        estimate = reported_estimate(
            posterior,
            problem.unknowns,
            problem.probes.data,
            plain_flow=estimate.flow,
            mean_velocity=conditions.solved(moments.mean).U,
            volumes=problem.case.mesh.volumes,
            measure=problem.probes.operator.under(conditions),
            solve=solve,
            solver_error=SOLVER_ERROR,
        )
    return Delivered(estimate, tries[estimate.number])

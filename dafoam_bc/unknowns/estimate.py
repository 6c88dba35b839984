"""The one `nut` that stands for the posterior.

It is that of the mean coefficients, unless its flow differs from the members' mean. That happens
when much uncertainty is left: a patchy viscosity acts like a smooth one that lies somewhere between
its harmonic and its arithmetic mean, which for a lognormal are exp(mean -/+ variance / 2). A solve
or two more find the share of that half variance which reproduces the members' predictions.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dafoam_bc.forward.tuning import SOLVER_SHARE
from dafoam_bc.forward.worker import Outcome, flow_of
from dafoam_bc.inversion.data import rms
from dafoam_bc.inversion.driver import State
from dafoam_bc.study.problem import Problem
from dafoam_bc.study.truth import velocity_gap

_NOTICEABLE = 0.003
"""A difference in U, relative to its norm."""
_FIRST_SHARE = 0.5
_WORTHWHILE = 0.8


@dataclass(frozen=True)
class Estimate:
    label: str
    coefficients: np.ndarray
    variance_share: float
    outcome: Outcome


def estimate(
    problem: Problem,
    state: State,
    mean_velocity: np.ndarray,
    solve: Callable[[str, np.ndarray], Outcome],
) -> Estimate:
    data, members = problem.probes.data, state.coefficients[state.good]
    mean, target = members.mean(axis=0), data.residuals(state.predictions[state.good].mean(axis=0))

    def attempt(number: int, share: float, shift: np.ndarray) -> Estimate:
        label, coefficients = f"posterior{state.rounds}-{number}", mean + share * shift
        return Estimate(label, coefficients, share, solve(label, coefficients))

    def gap(each: Estimate) -> np.ndarray:
        return data.residuals(each.outcome.predictions) - target

    plain = attempt(0, 0.0, mean)
    if not plain.outcome.solved:
        return plain
    velocity = flow_of(problem.folder, plain.label)[: mean_velocity.size].reshape(-1, 3)
    apart = velocity_gap(velocity, mean_velocity, problem.case.mesh.volumes)
    if rms(gap(plain)) <= 1 and (apart <= _NOTICEABLE or rms(gap(plain)) <= SOLVER_SHARE):
        return plain
    shift = _half_variance(problem, members)
    tried = [attempt(1, _FIRST_SHARE, shift)]
    if rms(gap(tried[0])) > SOLVER_SHARE and (slope := gap(tried[0]) - gap(plain)).any():
        share = -_FIRST_SHARE * slope @ gap(plain) / (slope @ slope)
        tried.append(attempt(2, float(np.clip(share, -1, 1)), shift))
    better = [each for each in tried if rms(gap(each)) < _WORTHWHILE * rms(gap(plain))]
    return min(better, key=lambda each: rms(gap(each)), default=plain)


def _half_variance(problem: Problem, members: np.ndarray) -> np.ndarray:
    """Projected on the modes, so that the boundary conditions still hold."""
    prior, volumes = problem.prior, problem.case.mesh.volumes
    projection = np.zeros(len(prior.variances))
    for cells in prior.chunks():
        variance = prior.log_ratio(members, cells).var(axis=0, ddof=1)
        projection += (volumes[cells] * variance / 2) @ prior.modes[cells]
    return projection / (volumes.sum() * prior.variances)

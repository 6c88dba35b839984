"""The one `nut` that stands for the posterior.

It is that of the mean coefficients, unless its flow misses data that the members fit. That happens
when much uncertainty is left: a patchy viscosity acts like a smooth one that lies somewhere between
its harmonic and its arithmetic mean, which for a lognormal are exp(mean -/+ variance / 2). Two
more solves then find the share of that half variance which reproduces the members' predictions.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dafoam_bc.inversion.driver import State
from dafoam_bc.study.member import Outcome
from dafoam_bc.study.problem import Problem

_FIRST_SHARE = 0.5
_WORTHWHILE = 0.8


@dataclass(frozen=True)
class Estimate:
    label: str
    coefficients: np.ndarray
    variance_share: float
    outcome: Outcome


def estimate(
    problem: Problem, state: State, solve: Callable[[str, np.ndarray], Outcome]
) -> Estimate:
    data, members = problem.probes.data, state.coefficients[state.good]
    mean, target = members.mean(axis=0), state.predictions[state.good].mean(axis=0)

    def attempt(number: int, share: float, shift: np.ndarray) -> Estimate:
        label, coefficients = f"posterior{state.rounds}-{number}", mean + share * shift
        return Estimate(label, coefficients, share, solve(label, coefficients))

    def misfit(each: Estimate) -> float:
        return data.misfit(each.outcome.predictions) if each.outcome.solved else np.inf

    plain = attempt(0, 0.0, mean)
    if not plain.outcome.solved or _WORTHWHILE * misfit(plain) <= max(1, data.misfit(target)):
        return plain
    shift = _half_variance(problem, members)
    tried = [attempt(1, _FIRST_SHARE, shift)]
    start, end, wanted = map(
        data.residuals, (plain.outcome.predictions, tried[0].outcome.predictions, target)
    )
    if tried[0].outcome.solved and (slope := end - start).any():
        share = _FIRST_SHARE * slope @ (wanted - start) / (slope @ slope)
        tried.append(attempt(2, float(np.clip(share, -1, 1)), shift))
    best = min(tried, key=misfit)
    return best if misfit(best) < _WORTHWHILE * misfit(plain) else plain


def _half_variance(problem: Problem, members: np.ndarray) -> np.ndarray:
    """Projected on the modes, so that the boundary conditions still hold."""
    prior, volumes = problem.prior, problem.case.mesh.volumes
    projection = np.zeros(len(prior.variances))
    for cells in prior.chunks():
        variance = prior.log_ratio(members, cells).var(axis=0, ddof=1)
        projection += (volumes[cells] * variance / 2) @ prior.modes[cells]
    return projection / (volumes.sum() * prior.variances)

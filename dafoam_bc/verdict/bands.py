"""How well a linearised posterior's bands hold samples of it that were really solved.

Each solved sample is taken as a truth. It reads a little differently at the probes than was
predicted, and a fit to those readings would have moved too. The bands must hold what is left.
"""

from typing import NamedTuple

import numpy as np

from dafoam_bc.forward.model import FoamModel
from dafoam_bc.inversion.data import Data, rms
from dafoam_bc.inversion.method import LinearFit
from dafoam_bc.inversion.posterior import BAND, Posterior
from dafoam_bc.inversion.terms import Scales
from dafoam_bc.inversion.whitened import WhitenedJacobian
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.problem.problem import Problem
from dafoam_bc.results.moments import FlowMoments
from dafoam_bc.results.weights import as_fitted
from dafoam_bc.store.summary import Answer, SolvedSamples

_STILL = 1e-6
"""Of the largest spread in U. A component with less is not solved, or is held by a symmetry."""


class Bands(NamedTuple):
    """What is to be tested: a `posterior`, its `fit`, its flows' `moments`, and its `answers`."""

    posterior: Posterior
    fit: LinearFit
    moments: FlowMoments
    answers: dict[str, Answer]


def solve_samples(model: FoamModel, problem: Problem, bands: Bands, count: int) -> SolvedSamples:
    """Solve the first `count` samples, and compare them with what was said of them."""
    posterior = bands.posterior
    volumes = problem.case.mesh.volumes
    results = model.solve_samples(posterior.coefficients[:count])
    rows = [row for row, result in enumerate(results) if result.solved]
    if not rows:
        return SolvedSamples(asked=len(results), solved=0)
    data = as_fitted(problem.probes, posterior.error_scales).data
    prior = (posterior.error_scales or Scales()).on_prior(len(posterior.estimate))
    predictions = np.array([model.shifts.predictions(results[row]) for row in rows])
    moves = _refits(bands.fit, data, prior, predictions - posterior.predictions[rows])

    shares = []
    values = []
    for row, move, change in zip(rows, moves, model.flow_changes(moves), strict=True):
        solved = model.shifts.flow_vector(results[row].label)
        flow = Flow(solved[: len(change)] + change, len(volumes))
        conditions = problem.unknowns.conditions(posterior.coefficients[row] + move)
        seen = conditions.seen(flow)
        shares.append(_inside(seen, results[row].field_error, bands.moments, volumes))
        values.append([quantity(flow, conditions) for quantity in problem.quantities])
    return SolvedSamples(
        asked=len(results),
        solved=len(rows),
        within_90_percent_band=float(np.mean(shares)),
        misfit=data.misfit(predictions) or None,
        linear_misfit=data.misfit(posterior.predictions[rows]) or None,
        quantities=_scatters(np.array(values), bands.answers) or None,
    )


def _refits(fit: LinearFit, data: Data, prior: np.ndarray, remainders: np.ndarray) -> np.ndarray:
    """The steps (n, M) by which the fit would answer other predictions.

    Args:
        prior: (M,), the standard deviation of each coefficient before the data.
        remainders: (n, K), the solved predictions less the linear ones, in their own units.
    """
    if not remainders.size:
        return np.zeros((len(remainders), len(fit.coefficients)))
    J = WhitenedJacobian.of(fit.jacobian.scaled(prior), data)
    return prior * np.array([J.hessian.step(J.transposed(r)) for r in data.whitened(remainders)])


def _inside(flow: Flow, solver_error: float, moments: FlowMoments, volumes: np.ndarray) -> float:
    """The share of the volume, over U's components, where a flow lies in the 90% band.

    Args:
        solver_error: in the flow's U, over its norm. It widens the band.
        volumes: (cells,), in m3.
    """
    std = moments.std.U
    varies = std.max(axis=0) > _STILL * std.max()
    reach = BAND * np.hypot(std, solver_error * rms(flow.U))
    inside = (np.abs(flow.U - moments.mean.U) <= reach)[:, varies]
    return float(np.average(inside.mean(axis=1), weights=volumes)) if varies.any() else 1.0


def _scatters(values: np.ndarray, answers: dict[str, Answer]) -> dict[str, float]:
    """How far the samples' `values` (n, quantities) lie from each answer, over its error bar."""
    return {
        name: rms(own[np.isfinite(own)] - answer.posterior) / answer.std
        for (name, answer), own in zip(answers.items(), values.T, strict=True)
        if answer.posterior is not None and answer.std and np.isfinite(own).any()
    }

"""A row of a run's history."""

from collections.abc import Mapping
from typing import Any

from dafoam_bc.forward.tally import SolverStatistics
from dafoam_bc.inversion.data import Data, rms
from dafoam_bc.inversion.diagnostics import beyond_reach
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.store.summary import Iteration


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
        lag=solves.decay_steps,
        solver_error=solves.solver_error,
        good=solves.good,
        cut_off=solves.cut_off or None,
        inflation=solves.inflation,
        recipe=solves.relaxation,
        **figures,
    )

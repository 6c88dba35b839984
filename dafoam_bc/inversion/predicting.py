"""The methods for a study with no measurements, whose posterior is its prior."""

import numpy as np

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.method import LinearFit, Method, MethodOptions, State
from dafoam_bc.inversion.model import ForwardModel
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.inversion.sampling import standard_ensemble


def _draws(model: ForwardModel, options: MethodOptions) -> np.ndarray:
    if options.draws:
        return options.draws.first(options.members).prior
    rng = np.random.default_rng([options.seed, 0])
    return standard_ensemble(rng, options.members, len(model.variances))


def _solve_mean(
    model: ForwardModel, data: Data, state: State | None, options: MethodOptions
) -> State:
    return State(0, True, model.predict(np.zeros((1, len(model.variances)))))


def _linear_posterior(
    model: ForwardModel, data: Data, state: State, options: MethodOptions
) -> Posterior:
    draws = _draws(model, options)
    return Posterior(
        draws,
        np.empty((len(draws), 0)),
        iterations=0,
        converged=True,
        estimate=state.kept.coefficients[0],
        solutions=model.linearise(state.kept).solutions(draws),
    )


def _linear_fit(model: ForwardModel, data: Data, state: State) -> LinearFit:
    mean = state.kept.coefficients[0]
    return LinearFit(mean, np.empty(0), Jacobian(np.empty((0, len(mean)))))


def _solve_members(
    model: ForwardModel, data: Data, state: State | None, options: MethodOptions
) -> State:
    return State(0, True, model.predict(_draws(model, options)))


def _solved_posterior(
    model: ForwardModel, data: Data, state: State, options: MethodOptions
) -> Posterior:
    kept = state.kept
    return Posterior(
        kept.coefficients[kept.good],
        kept.predictions[kept.good],
        iterations=0,
        converged=True,
        estimate=np.zeros(len(model.variances)),
        solutions=model.solutions(kept),
    )


LINEAR_PREDICTION = Method(_solve_mean, _linear_posterior, linearises=True, linear_fit=_linear_fit)
"""Solves the prior's mean, and linearises about it."""
ENSEMBLE_PREDICTION = Method(_solve_members, _solved_posterior)
"""Solves each member, once."""

"""Gauss-Newton by finite differences, with Laplace's error bars. No sample is ever solved."""

import numpy as np

from dafoam_bc.inversion.method import Method, State
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.inversion.sampling import standard_ensemble

NUDGE = 0.2


def step(model, data, state, options):
    unit = np.eye(len(model.variances))
    w = state.memory["next"] if state else 0 * unit[0]
    centre = model.predict(w[None], near=state and state.kept)
    star = model.predict(w + NUDGE * np.vstack([0 * w, unit]), near=centre)
    r = data.residuals(star.predictions)
    J = (r[1:] - r[0]).T / NUDGE
    covariance = np.linalg.inv(unit + J.T @ J)
    move = -covariance @ (w + J.T @ r[0])
    draws = standard_ensemble(np.random.default_rng(options.seed), options.members, len(w))
    memory = {"next": w + move, "offsets": move + draws @ np.linalg.cholesky(covariance).T}
    return State(state.iteration + 1 if state else 0, np.abs(move).max() < 0.02, star, memory)


def posterior(model, data, state, options):
    def linear(at_star):
        at_star = np.array(list(at_star))
        return at_star[0] + state.memory["offsets"] @ (at_star[1:] - at_star[0]) / NUDGE

    return Posterior(
        linear(state.kept.coefficients),
        linear(state.kept.predictions),
        state.iteration,
        state.converged,
        estimate=state.memory["next"],
        solutions=linear(model.solutions(state.kept)),
    )


METHOD = Method(step, posterior)

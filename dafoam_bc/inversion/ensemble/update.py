"""What the ensemble methods share: solve the members, update them, and again.

They differ only in the `Update`, which sees arrays alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.ensemble.sensitivity import fitted_slopes
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.method import LinearFit, Method, MethodOptions, State
from dafoam_bc.inversion.model import FAILED, ForwardModel, Members
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.inversion.sampling import standard_ensemble

Memory = dict[str, np.ndarray]
_OF_UPDATE = "memory_"
"""Marks the update's own arrays among those of a saved state."""
_FIRST = ("first_coefficients", "first_predictions")
"""Those of the members that were drawn from the prior."""
_SPREAD_OVER_NOISE = 2
"""An update learns from the differences between members, which the solver's error must not blur.
So the noise that the solver is told of is at most the members' spread over this."""


@dataclass(frozen=True)
class Ensemble:
    """Members that have just been solved, as an update is given them.

    Attributes:
        coefficients: (members, M).
        residuals: (members, K), in sigmas. NaN for members that are not `good`.
        good: (members,) booleans.
        variances: how much of the unknown each mode stands for, (M,).
        retrying: whether the last update had stalled, and the user has asked for more.
    """

    coefficients: np.ndarray
    residuals: np.ndarray
    good: np.ndarray
    iteration: int
    max_iterations: int
    variances: np.ndarray
    rng: np.random.Generator
    retrying: bool = False


@dataclass(frozen=True)
class Proposal:
    """What an update returns.

    Attributes:
        coefficients: those to solve next, (members, M).
        inflation: the next solves need only be accurate for a noise of this many sigmas.
        memory: handed back with the next ensemble.
        declined: members that go back to what they were before this iteration, as booleans.
            Without it, failed members drop out.
        stalled: whether the updates have stopped helping, short of convergence.
    """

    coefficients: np.ndarray
    converged: bool
    inflation: float = 1.0
    memory: Memory = field(default_factory=dict)
    declined: np.ndarray | None = None
    stalled: bool = False


Update = Callable[[Ensemble, Memory], Proposal]


def ensemble_method(update: Update, calibrated: bool = True) -> Method:
    """Make a method of an update. Its posterior is the members as they were last solved.

    Args:
        update: from the solved members and its own memory to the next members.
        calibrated: whether their spread is meant as an error bar.
    """
    return Method(partial(_step, update), _posterior, calibrated, linear_fit=_linear_fit)


def _step(
    update: Update, model: ForwardModel, data: Data, state: State | None, options: MethodOptions
) -> State:
    if state is None:
        rng = np.random.default_rng([options.seed, 0])
        coefficients = standard_ensemble(rng, options.members, len(model.variances))
        spread = model.prior_spread
        saved = {}
        if options.start:
            coefficients = options.start.kept.coefficients
            spread = 0.0
            saved = dict(options.start.memory)
        blank = np.full((len(coefficients), len(data.values)), np.nan)
        before = Members(coefficients, blank, np.full(len(coefficients), FAILED))
        iteration = 0
        inflation = np.inf
    else:
        before = state.kept
        iteration = state.iteration + 1
        saved = dict(state.memory)
        coefficients = saved.pop("proposal")
        inflation = float(saved.pop("inflation"))
        spread = data.spread(before.predictions[before.good])

    inflation = min(inflation, max(1.0, spread / _SPREAD_OVER_NOISE))
    solved = model.predict(coefficients, before if state else None, inflation)
    if np.count_nonzero(solved.good) < 2:
        raise RuntimeError("fewer than two members were solved, so there can be no update")
    ensemble = Ensemble(
        coefficients=coefficients,
        residuals=data.residuals(np.where(solved.good[:, None], solved.predictions, np.nan)),
        good=solved.good,
        iteration=iteration,
        max_iterations=options.max_iterations,
        variances=model.variances,
        rng=np.random.default_rng([options.seed, iteration + 1]),
        retrying=bool(state and state.stalled_under),
    )
    first = {key: saved.pop(key) for key in _FIRST if key in saved}
    if state is None and not options.start:  # they are draws of the prior
        drawn = coefficients[solved.good], solved.predictions[solved.good]
        first = dict(zip(_FIRST, drawn, strict=True))
    proposal = update(ensemble, {key.removeprefix(_OF_UPDATE): saved[key] for key in saved})

    kept = solved if proposal.declined is None else solved.except_for(proposal.declined, before)
    memory = {_OF_UPDATE + key: value for key, value in proposal.memory.items()}
    memory |= {"proposal": proposal.coefficients, "inflation": np.array(float(proposal.inflation))}
    stalled_under = options.max_iterations if proposal.stalled else 0
    return State(iteration, proposal.converged, kept, memory | first, stalled_under=stalled_under)


def _posterior(model: ForwardModel, data: Data, state: State, options: MethodOptions) -> Posterior:
    kept = state.kept
    return Posterior(
        kept.coefficients[kept.good],
        kept.predictions[kept.good],
        state.iteration,
        state.converged,
        stalled=bool(state.stalled_under),
        solutions=model.solutions(kept),
    )


def _linear_fit(model: ForwardModel, data: Data, state: State) -> LinearFit | None:
    """Regress on the last members and the first, as the last hardly differ where data inform."""
    if _FIRST[0] not in state.memory:  # as in a run that an earlier version began
        return None
    w = state.kept.coefficients[state.kept.good]
    predictions = state.kept.predictions[state.kept.good]
    inputs, outputs = (
        np.vstack([state.memory[key], last]) - last.mean(axis=0)
        for key, last in zip(_FIRST, (w, predictions), strict=True)
    )
    slopes = fitted_slopes(inputs, data.whitened(outputs), model.variances)
    jacobian = Jacobian.product(outputs.T, slopes)
    return LinearFit(w.mean(axis=0), predictions.mean(axis=0), jacobian)


def anomalies(samples: np.ndarray) -> np.ndarray:
    """A = (samples - their mean) / sqrt(members - 1), so that A'A is their covariance.

    Args:
        samples: (members, n).
    """
    return (samples - samples.mean(axis=0)) / np.sqrt(len(samples) - 1)

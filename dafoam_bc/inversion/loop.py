"""The loop that both `invert()` and a study's run drive."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.method import DEFAULT_METHOD, Method, MethodOptions, State, method_named
from dafoam_bc.inversion.model import ForwardModel, FunctionModel
from dafoam_bc.inversion.posterior import Posterior


def iterate(
    method: Method,
    model: ForwardModel,
    data: Data,
    options: MethodOptions,
    state: State | None = None,
    on_iteration: Callable[[State], None] | None = None,
) -> State:
    """Step the method until it converges, stalls or runs out of iterations.

    Args:
        method: what takes the steps.
        model: from M coefficients to predictions of the `data`.
        data: the K measured values.
        options: the user's choices.
        state: a saved one to go on from, or None to begin.
        on_iteration: called with each new state, as to save it.
    """
    while state is None or not state.is_last(options.max_iterations):
        state = method.step(model, data, state, options)
        if on_iteration:
            on_iteration(state)
    return state


def invert(
    forward: Callable[[np.ndarray], ArrayLike],
    modes: int | ArrayLike,
    values: ArrayLike,
    error: ArrayLike,
    *,
    method: str = DEFAULT_METHOD,
    members: int = 50,
    max_iterations: int = 10,
    seed: int = 0,
    executor: Executor | None = None,
    jacobian: Callable[[np.ndarray], ArrayLike] | None = None,
) -> Posterior:
    """Find the posterior of standard normal coefficients, given measurements.

    Args:
        forward: one member's coefficients (M,) in, its predictions (K,) out. NaN is a failure.
        modes: M, or better a field's `variances` (M,), which say which modes matter most.
        values: the measurements, (K,).
        error: their standard deviations, one or (K,), or their covariance, (K, K).
        method: "enrml", "esmda", "enkf" or "gauss-newton".
        members: how many samples the posterior has. The first three solve them in each iteration.
        max_iterations: updates after the prior.
        seed: the same one gives the same result.
        executor: runs the members; by default they run one after another.
        jacobian: for "gauss-newton": coefficients (M,) in, the derivatives of `forward` (K, M) out.
    """
    chosen = method_named(method)
    if members < 2 or max_iterations < 1:
        raise ValueError("an inversion needs at least two members and one iteration")
    if chosen.linearises and jacobian is None:
        raise ValueError(f"the method {method!r} needs the `jacobian` of the model")
    variances = np.ones(modes) if isinstance(modes, int | np.integer) else np.asarray(modes, float)
    data = Data(values, error)
    options = MethodOptions(members=members, max_iterations=max_iterations, seed=seed)
    model = FunctionModel(forward, variances, data.sigma, executor, jacobian)
    return chosen.posterior(model, data, iterate(chosen, model, data, options), options)

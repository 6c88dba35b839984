"""Damped Gauss-Newton steps to the most probable coefficients, with Laplace's error bars.

Each iteration solves one set of coefficients, and keeps it if |w|^2 + |r(w)|^2 has fallen. The
linearisation only proposes, so it need not be exact. The posterior is normal about the last set
that was kept, with the covariance (I + J'J)^-1, for the Jacobian J of the residuals r in sigmas.
"""

import numpy as np

from dafoam_bc.inversion.curvature import Curvature, informed_directions
from dafoam_bc.inversion.data import TINY, Data, rms
from dafoam_bc.inversion.ensemble.sampling import standard_ensemble
from dafoam_bc.inversion.lessons import Lessons
from dafoam_bc.inversion.method import Method, MethodOptions, State
from dafoam_bc.inversion.model import ForwardModel, Members
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.inversion.search import Search

_FIRST_RADIUS = 1.0
"""The longest first step, in standard deviations of the prior over the whole field."""
_GOOD_GAIN, _POOR_GAIN = 0.5, 0.25
"""Shares of the promised fall in the objective, past which the radius doubles or halves."""
_SETTLED = 0.25
"""A step of fewer posterior standard deviations in each informed direction is not worth a solve."""
_RESOLVED = 0.03
"""Nor is one that moves the predictions by fewer sigmas: a solver's own error is as large."""
_LEAST_CHANGE = 0.5
"""In sigmas. The mismatch in a smaller change is given as a share of this, for the same reason."""
_POOR_MATCH = 0.1
"""A larger mismatch is learnt from."""
STALLED = 1.0
"""If the steps die out further than this from the minimum, the method has not converged."""


def _step(model: ForwardModel, data: Data, state: State | None, options: MethodOptions) -> State:
    if state is None:
        first = model.predict(np.zeros((1, len(model.variances))))
        if not first.good[0]:
            raise RuntimeError("the model failed at the prior's mean, so there can be no step")
        lessons = Lessons.none(len(data.values), len(model.variances))
        return State(0, False, first, {"radius": np.array(_FIRST_RADIUS), **vars(lessons)})

    here, radius = state.kept, float(state.memory["radius"])
    lessons = Lessons.from_arrays(state.memory)
    search = _search(model, data, here, lessons)
    step, expected = search.best(radius)
    tried = model.predict(here.coefficients + step, near=here)
    real = data.residuals(tried.predictions[0]) - search.r
    taken = bool(tried.good[0] and search.gain(step, real) > 0)

    borne_out = search.gain(step, real) / max(search.gain(step, expected), TINY) if taken else 0.0
    if borne_out > _GOOD_GAIN:
        radius = max(radius, 2 * search.size(step))
    elif borne_out < _POOR_GAIN:
        radius = search.size(step) / 2

    figures = {"taken": float(taken)}
    if tried.good[0]:
        surprise = real - expected + lessons.correction @ step  # of the linearisation by itself
        figures["mismatch"] = rms(surprise) / max(rms(real), _LEAST_CHANGE)
        lessons = lessons.lasting() if taken else lessons
        if figures["mismatch"] > _POOR_MATCH and taken:
            backwards = real + data.whitened(model.linearise(tried).change(-step))
            lessons = lessons.after_taken(step, surprise, backwards)
        elif figures["mismatch"] > _POOR_MATCH:
            lessons = lessons.after_declined(step, surprise, expected)

    kept = tried if taken else here
    gained = search.gain(step, real) if taken else np.inf
    remaining, settled = _outlook(_search(model, data, kept, lessons), radius, gained)
    memory = {"radius": np.array(radius), "remaining": np.array(remaining), **vars(lessons)}
    figures["remaining"] = remaining
    return State(state.iteration + 1, settled, kept, memory, figures)


def _outlook(search: Search, radius: float, gained: float) -> tuple[float, bool]:
    """How far the minimum is, and whether to stop: the next step, or the last, is too small.

    Distances are in standard deviations of the posterior, for each direction that the data
    inform. A step of d such lowers the objective by d^2 for each. `gained` is what the last did.
    """
    curvature, distances = Curvature.of(search.J), []
    informed = max(informed_directions(curvature.s), 1)
    for step, _ in (search.damped(curvature, limit) for limit in (np.inf, radius)):
        change = search.J @ step
        squared = (step @ step + change @ change) / informed
        tells = rms(change) > _RESOLVED or search.size(step) > _SETTLED
        distances.append(float(np.sqrt(squared)) if tells else 0.0)
    remaining, next_step = distances
    fruitless = gained < _SETTLED**2 * informed and remaining <= STALLED
    return remaining, next_step < _SETTLED or fruitless


def _search(model: ForwardModel, data: Data, about: Members, lessons: Lessons) -> Search:
    """Linearise, and add what the solves so far have shown to be missing."""
    linear, correction = model.linearise(about), lessons.correction
    return Search(
        w=about.coefficients[0],
        r=data.residuals(about.predictions[0]),
        J=data.whitened(linear.jacobian.T).T + correction,
        change=lambda step: data.whitened(linear.change(step)) + correction @ step,
        variances=model.variances,
    )


def _posterior(model: ForwardModel, data: Data, state: State, options: MethodOptions) -> Posterior:
    """Draw about the kept coefficients. Before the first step, that is the prior."""
    kept, linear = state.kept, model.linearise(state.kept)
    rng = np.random.default_rng([options.seed, 0])
    steps = standard_ensemble(rng, options.members, len(model.variances))
    if state.iteration:
        steps = Curvature.of(data.whitened(linear.jacobian.T).T).narrowed(steps)
    return Posterior(
        kept.coefficients + steps,
        kept.predictions + steps @ linear.jacobian.T,
        state.iteration,
        state.converged and bool(state.memory["remaining"] <= STALLED),
        estimate=kept.coefficients[0],
        solutions=linear.solutions(steps),
    )


METHOD = Method(_step, _posterior, linearises=True)

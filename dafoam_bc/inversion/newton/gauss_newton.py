"""Damped Gauss-Newton steps to the most probable coefficients, with Laplace's error bars.

Each iteration solves one set of coefficients, and keeps it if |w|^2 + |r(w)|^2 has fallen. The
linearisation only proposes, so it need not be exact. The posterior is normal about the last set
that was kept, with the covariance (I + J'J)^-1, for the Jacobian J of the residuals r in sigmas.
"""

from weakref import WeakKeyDictionary

import numpy as np

from dafoam_bc.inversion.curvature import Curvature, informed_directions
from dafoam_bc.inversion.data import TINY, Data, rms
from dafoam_bc.inversion.ensemble.sampling import standard_ensemble
from dafoam_bc.inversion.method import LinearFit, Method, MethodOptions, State
from dafoam_bc.inversion.model import ForwardModel, Linearisation, Members
from dafoam_bc.inversion.newton.evidence import widening
from dafoam_bc.inversion.newton.lessons import Lessons
from dafoam_bc.inversion.newton.search import Search
from dafoam_bc.inversion.newton.slopes import Slopes
from dafoam_bc.inversion.posterior import Posterior, Widening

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
_whitened: WeakKeyDictionary[Linearisation, Slopes] = WeakKeyDictionary()
"""Each linearisation is asked for several times."""


def _step(model: ForwardModel, data: Data, state: State | None, options: MethodOptions) -> State:
    if state is None:
        first = model.predict(np.zeros((1, len(model.variances))))
        if not first.good[0]:
            raise RuntimeError("the model failed at the prior's mean, so there can be no step")
        lessons = Lessons.none(len(data.values), len(model.variances))
        return State(0, False, first, {"radius": np.array(_FIRST_RADIUS), **vars(lessons)})

    here, radius = state.kept, float(state.memory["radius"])
    lessons, wider = Lessons.from_arrays(state.memory), _widening_of(state).for_fitting
    if state.stalled_under:
        radius, lessons = _FIRST_RADIUS, lessons.lasting()
    search = _search(model, data, here, lessons, wider)
    step, expected = search.best(radius)
    tried = model.predict(here.coefficients + wider.prior * step, near=here)
    real = data.residuals(tried.predictions[0]) / wider.noise - search.r
    taken = bool(tried.good[0] and search.gain(step, real) > 0)

    borne_out = search.gain(step, real) / max(search.gain(step, expected), TINY) if taken else 0.0
    if borne_out > _GOOD_GAIN:
        radius = max(radius, 2 * search.size(step))
    elif borne_out < _POOR_GAIN:
        radius = search.size(step) / 2
    gained = search.gain(step, real) if taken else np.inf
    del search  # to make room for the next Jacobian

    figures = {"taken": float(taken)}
    if tried.good[0]:
        # Lessons are in the stated sigmas, as the widening may change.
        step, real, expected = wider.prior * step, wider.noise * real, wider.noise * expected
        left, right = lessons.correction
        surprise = real - expected + left @ (right @ step)  # of the linearisation by itself
        figures["mismatch"] = rms(surprise) / max(rms(real), _LEAST_CHANGE)
        lessons = lessons.lasting() if taken else lessons
        if figures["mismatch"] > _POOR_MATCH and taken:
            backwards = real + data.whitened(model.linearise(tried).change(-step))
            lessons = lessons.after_taken(step, surprise, backwards)
        elif figures["mismatch"] > _POOR_MATCH:
            lessons = lessons.after_declined(step, surprise, expected)

    kept = tried if taken else here
    if options.widen:
        stated = _search(model, data, kept, lessons, Widening())
        wider = widening(stated.J, stated.w, stated.r, _widening_of(state))
    search = _search(model, data, kept, lessons, wider.for_fitting)
    remaining, settled = _outlook(search, radius, gained, data.resolution)
    memory = {"radius": np.array(radius), "widening": np.array(wider), **vars(lessons)}
    return State(
        state.iteration + 1,
        settled and remaining <= STALLED,
        kept,
        memory,
        figures | {"remaining": remaining},
        stalled_under=options.max_iterations * (settled and remaining > STALLED),
    )


def _outlook(search: Search, radius: float, gained: float, resolution: float) -> tuple[float, bool]:
    """How far the minimum is, and whether to stop: the next step, or the last, is too small.

    Distances are in standard deviations of the posterior, for each direction that the data
    inform. A step of d such lowers the objective by d^2 for each. `gained` is what the last did.
    """
    informed, distances = max(informed_directions(search.J.curvature.s), 1), []
    for step, _ in (search.damped(limit) for limit in (np.inf, radius)):
        change = search.J @ step
        squared = (step @ step + change @ change) / informed
        tells = rms(change) > _RESOLVED * resolution or search.size(step) > _SETTLED
        distances.append(float(np.sqrt(squared)) if tells else 0.0)
    remaining, next_step = distances
    fruitless = gained < _SETTLED**2 * informed and remaining <= STALLED
    return remaining, next_step < _SETTLED or fruitless


def _search(
    model: ForwardModel, data: Data, about: Members, lessons: Lessons, wider: Widening
) -> Search:
    """Linearise, and add what the solves so far have shown to be missing.

    The search sees coefficients and residuals in units of the widened prior and noise.
    """
    linear, (left, right) = model.linearise(about), lessons.correction

    def change(step: np.ndarray) -> np.ndarray:
        step = wider.prior * step
        return (data.whitened(linear.change(step)) + left @ (right @ step)) / wider.noise

    return Search(
        w=about.coefficients[0] / wider.prior,
        r=data.residuals(about.predictions[0]) / wider.noise,
        J=_slopes(linear, data).plus(left, right).times(wider.prior / wider.noise),
        change=change,
        variances=model.variances,
    )


def _slopes(linear: Linearisation, data: Data) -> Slopes:
    if linear not in _whitened:
        _whitened[linear] = Slopes.of(linear.jacobian, data)
    return _whitened[linear]


def _widening_of(state: State) -> Widening:
    return Widening(*np.ravel(state.memory.get("widening", ())).tolist())


def _posterior(model: ForwardModel, data: Data, state: State, options: MethodOptions) -> Posterior:
    """Draw about the kept coefficients. Before the first step, that is the prior."""
    kept, linear, wider = state.kept, model.linearise(state.kept), _widening_of(state)
    rng = np.random.default_rng([options.seed, 0])
    steps = wider.prior * standard_ensemble(rng, options.members, len(model.variances))
    if state.iteration:
        steps = _spread(_slopes(linear, data), wider).narrowed(steps)
    return Posterior(
        kept.coefficients + steps,
        kept.predictions + steps @ linear.jacobian.T,
        state.iteration,
        state.converged,
        stalled=bool(state.stalled_under),
        widening=wider,
        estimate=kept.coefficients[0],
        solutions=linear.solutions(steps),
    )


def _spread(J: Slopes, wider: Widening) -> Curvature:
    """What narrows draws of the widened prior to the errors of the estimate."""
    fitting = wider.for_fitting
    own = J.times(fitting.prior / fitting.noise).curvature
    if fitting == wider:
        return own
    # The estimate misses the share 1 / (1 + s^2) of the truth, and takes in s / (1 + s^2) of the
    # noise. So a share (1 + (s noise / prior)^2) / (1 + s^2)^2 of the prior's variance is left.
    left = (1 + (own.s * wider.noise / wider.prior) ** 2) / (1 + own.s**2) ** 2
    return Curvature(np.sqrt(1 / left - 1), own.Vt)


def _linear_fit(model: ForwardModel, data: Data, state: State) -> LinearFit:
    kept = state.kept
    return LinearFit(kept.coefficients[0], kept.predictions[0], model.linearise(kept).jacobian)


METHOD = Method(_step, _posterior, linearises=True, linear_fit=_linear_fit)

"""Damped Gauss-Newton steps to the most probable coefficients, with Laplace's error bars.

Each iteration solves one set of coefficients, and keeps it if |w|^2 + |r(w)|^2 has fallen. The
linearisation only proposes, so it need not be exact. The posterior is normal about the last set
that was kept, with the covariance (I + J'J)^-1, for the Jacobian J of the residuals r in sigmas.
"""

from dataclasses import replace

import numpy as np

from dafoam_bc.inversion.curvature import Curvature
from dafoam_bc.inversion.data import Data, rms
from dafoam_bc.inversion.ensemble.sampling import standard_ensemble
from dafoam_bc.inversion.method import LinearFit, Method, MethodOptions, State
from dafoam_bc.inversion.model import ForwardModel
from dafoam_bc.inversion.newton.evidence import widening
from dafoam_bc.inversion.newton.iterate import FIRST_RADIUS, Iterate
from dafoam_bc.inversion.newton.learning import after_step, with_leading_directions
from dafoam_bc.inversion.newton.robust import robustly_weighted
from dafoam_bc.inversion.newton.secants import Secants
from dafoam_bc.inversion.newton.step import try_step
from dafoam_bc.inversion.newton.whitened import WhitenedJacobian
from dafoam_bc.inversion.posterior import Posterior, Widening

_SETTLED = 0.25
"""A step of fewer posterior standard deviations in each informed direction is not worth a solve."""
_RESOLVED = 0.03
"""Nor is one that moves the predictions by fewer sigmas: a solver's own error is as large."""
STALLED = 1.0
"""If the steps die out further than this from the minimum, the method has not converged."""
_MOST_DECLINED = 2
"""Steps, before a costly Jacobian is suspected."""


def _step(model: ForwardModel, data: Data, state: State | None, options: MethodOptions) -> State:
    if state is None:
        return _first_state(model, data, options)
    here = Iterate.of(model, data, state)
    if state.stalled_under:
        here = replace(here, radius=FIRST_RADIUS, secants=here.secants.lasting())
    step = try_step(here)
    here = _reweighted(after_step(here, step), options)

    remaining, settled = _outlook(here, step.gain)
    is_stuck = remaining > STALLED and (settled or here.declined >= _MOST_DECLINED)
    if is_stuck and here.linear.is_costly and not here.is_corrected:
        here = with_leading_directions(here)
        remaining, settled = _outlook(here, np.inf)
    has_stalled = settled and remaining > STALLED
    figures = {"taken": float(step.is_taken), "remaining": remaining}
    if step.mismatch is not None:
        figures["mismatch"] = step.mismatch
    return State(
        state.iteration + 1,
        settled and not has_stalled,
        here.kept,
        here.memory,
        figures,
        stalled_under=options.max_iterations if has_stalled else 0,
        anchor=here.anchor,
    )


def _first_state(model: ForwardModel, data: Data, options: MethodOptions) -> State:
    first = model.predict(np.zeros((1, len(model.variances))))
    if not first.good[0]:
        raise RuntimeError("the model failed at the prior's mean, so there can be no step")
    secants = Secants.none(len(data.values), len(model.variances))
    here = Iterate(model=model, stated=data, kept=first, secants=secants)
    if options.robust:  # so that not even the first step follows an outlier
        here = robustly_weighted(here, options.robust, widen=False)
    return State(0, False, first, here.memory)


def _reweighted(here: Iterate, options: MethodOptions) -> Iterate:
    """Let the data say how wide the prior and the errors are, as far as the user allows."""
    if options.robust:
        return robustly_weighted(here, options.robust, options.widen)
    if not options.widen:
        return here
    stated = here.search(Widening())
    return replace(here, widening=widening(stated.J, stated.w, stated.r, here.widening))


def _outlook(here: Iterate, gained: float) -> tuple[float, bool]:
    """How far the minimum is, and whether to stop: the next step, or the last, is too small.

    Distances are in standard deviations of the posterior, for each direction that the data
    inform. A step of d such lowers the objective by d^2 for each. `gained` is what the last did.
    """
    search = here.search(here.widening.for_fitting)
    distances = []
    for step, _ in (search.damped(limit) for limit in (np.inf, here.radius)):
        change = search.J @ step
        squared = (step @ step + change @ change) / search.informed
        tells = rms(change) > _RESOLVED * here.stated.resolution or search.size(step) > _SETTLED
        distances.append(float(np.sqrt(squared)) if tells else 0.0)
    remaining, next_step = distances
    fruitless = gained < _SETTLED**2 * search.informed and remaining <= STALLED
    return remaining, next_step < _SETTLED or fruitless


def _posterior(model: ForwardModel, data: Data, state: State, options: MethodOptions) -> Posterior:
    """Draw about the kept coefficients. Before the first step, that is the prior."""
    here, kept = Iterate.of(model, data, state), state.kept
    rng = np.random.default_rng([options.seed, 0])
    steps = standard_ensemble(rng, options.members, len(model.variances))
    steps *= here.widening.prior
    if state.iteration:
        steps = _spread(here.whitened, here.widening).narrowed(steps)
    return Posterior(
        kept.coefficients + steps,
        kept.predictions + here.jacobian.apply(steps),
        state.iteration,
        state.converged,
        stalled=bool(state.stalled_under),
        widening=here.widening,
        error_scales=here.scales,
        estimate=kept.coefficients[0],
        solutions=here.linear.solutions(steps),
    )


def _spread(J: WhitenedJacobian, wider: Widening) -> Curvature:
    """What narrows draws of the widened prior to the errors of the estimate."""
    fitting = wider.for_fitting
    own = J.times(fitting.prior / fitting.noise).curvature
    if fitting == wider:
        return own
    # The estimate misses the share 1 / (1 + s^2) of the truth, and takes in s / (1 + s^2) of the
    # noise. So a share (1 + (s noise / prior)^2) / (1 + s^2)^2 of the prior's variance is left.
    left = (1 + (own.s * wider.noise / wider.prior) ** 2) / (1 + own.s**2) ** 2
    return replace(own, s=np.sqrt(1 / left - 1))


def _linear_fit(model: ForwardModel, data: Data, state: State) -> LinearFit:
    kept = state.kept
    return LinearFit(
        kept.coefficients[0], kept.predictions[0], Iterate.of(model, data, state).jacobian
    )


METHOD = Method(_step, _posterior, linearises=True, linear_fit=_linear_fit)

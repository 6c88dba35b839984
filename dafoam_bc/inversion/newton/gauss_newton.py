"""Damped Gauss-Newton steps to the most probable coefficients, with Laplace's error bars.

Each iteration solves one set of coefficients, and keeps it if |w|^2 + |r(w)|^2 has fallen. The
linearisation only proposes, so it need not be exact. The posterior is normal about the last set
that was kept, with the covariance (I + J'J)^-1, for the Jacobian J of the residuals r in sigmas.
"""

from dataclasses import dataclass, replace

import numpy as np

from dafoam_bc.inversion.data import Data, rms
from dafoam_bc.inversion.evidence import learnt
from dafoam_bc.inversion.method import LinearFit, Method, MethodOptions, State
from dafoam_bc.inversion.model import ForwardModel
from dafoam_bc.inversion.newton.iterate import FIRST_RADIUS, Iterate
from dafoam_bc.inversion.newton.jacobian_updates import FreshJacobian, JacobianUpdates
from dafoam_bc.inversion.newton.secants import SecantPairs
from dafoam_bc.inversion.newton.trust_region import try_step
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.inversion.sampling import standard_ensemble
from dafoam_bc.inversion.terms import ErrorModel, Scales

_SETTLED = 0.25
"""A step of fewer posterior standard deviations in each informed direction is not worth a solve."""
_RESOLVED = 0.03
"""Nor is one that moves the predictions by fewer sigmas: a solver's own error is as large."""
STALLED = 1.0
"""If the steps die out further than this from the minimum, the method has not converged."""
_MOST_DECLINED = 2
"""Steps, before the Jacobian is suspected."""


@dataclass(frozen=True)
class GaussNewton:
    """The method, with the `updates` that suit the cost of its Jacobian.

    After each step it learns the scales of the `errors` anew, as far as they are free.
    """

    updates: JacobianUpdates
    errors: ErrorModel = ErrorModel()

    @property
    def method(self) -> Method:
        return Method(self.step, self.posterior, linearises=True, linear_fit=self.linear_fit)

    def step(
        self, model: ForwardModel, data: Data, state: State | None, options: MethodOptions
    ) -> State:
        if state is None:
            return self._first_state(model, data, options)
        current = Iterate.of(model, data, state, self.updates, self.errors)
        if state.stalled_under:
            secants = current.secants.without_temporary()
            current = replace(current, radius=FIRST_RADIUS, secants=secants)
        trial = try_step(current)
        current = _rescaled(self.updates.after_step(current, trial))

        remaining, settled = _convergence(current, trial.reduction)
        is_stuck = remaining > STALLED and (settled or current.declined >= _MOST_DECLINED)
        if is_stuck and (mended := self.updates.when_stuck(current)):
            current = mended
            remaining, settled = _convergence(current, np.inf)
        has_stalled = settled and remaining > STALLED
        figures = {"taken": float(trial.is_taken), "remaining": remaining}
        if trial.mismatch is not None:
            figures["mismatch"] = trial.mismatch
        return State(
            state.iteration + 1,
            settled and not has_stalled,
            current.kept,
            current.memory,
            figures,
            stalled_under=options.max_iterations if has_stalled else 0,
            anchor=current.anchor,
        )

    def _first_state(self, model: ForwardModel, data: Data, options: MethodOptions) -> State:
        mean = np.zeros((1, len(model.variances)))
        first = model.predict(options.start.kept.coefficients if options.start else mean)
        if not first.good[0]:
            raise RuntimeError("the model failed at the prior's mean, so there can be no step")
        secants = SecantPairs.none(len(data.values), len(model.variances))
        current = Iterate(
            model=model,
            stated=data,
            updates=self.updates,
            kept=first,
            secants=secants,
            scales=Scales(self.errors),
        )
        return State(0, False, first, _rescaled(current).memory)

    def posterior(
        self, model: ForwardModel, data: Data, state: State, options: MethodOptions
    ) -> Posterior:
        """Draw about the kept coefficients. Before the first step, that is the prior."""
        current = Iterate.of(model, data, state, self.updates, self.errors)
        kept = state.kept
        steps = _scaled_steps(current, options, is_prior=not state.iteration)
        steps *= current.prior
        return Posterior(
            kept.coefficients + steps,
            kept.predictions + current.jacobian.apply(steps),
            state.iteration,
            state.converged,
            stalled=bool(state.stalled_under),
            error_scales=current.scales if self.errors.terms else None,
            estimate=kept.coefficients[0],
            solutions=current.linearisation.solutions(steps),
        )

    def linear_fit(self, model: ForwardModel, data: Data, state: State) -> LinearFit:
        jacobian = Iterate.of(model, data, state, self.updates, self.errors).jacobian
        return LinearFit(state.kept.coefficients[0], state.kept.predictions[0], jacobian)


def _scaled_steps(current: Iterate, options: MethodOptions, is_prior: bool) -> np.ndarray:
    """From the kept coefficients to the samples, (members, M), over the prior's sigmas."""
    if options.draws:  # each is the fit to what its own draw would have measured, with its noise
        prior, noise = options.draws.first(options.members)
        J = current.whitened
        return prior if is_prior else J.hessian.inverse(prior - J.transposed(noise))
    rng = np.random.default_rng([options.seed, 0])
    draws = standard_ensemble(rng, options.members, len(current.model.variances))
    return draws if is_prior else current.whitened.hessian.inverse_sqrt(draws)


def _rescaled(current: Iterate) -> Iterate:
    if not current.scales.model.learns:
        return current
    return replace(current, scales=learnt(current.corrected_fit, current.stated, current.scales))


def _convergence(current: Iterate, last_reduction: float) -> tuple[float, bool]:
    """How far the minimum is, and whether to stop: the next step, or the last, is too small.

    Distances are in standard deviations of the posterior, for each direction that the data
    inform. A step of d such lowers the objective by d^2 for each.

    Args:
        current: the iterate after the last step.
        last_reduction: what that step took off the objective, or infinity.
    """
    subproblem = current.subproblem()
    distances = []
    for radius in (np.inf, current.radius):
        step, _ = subproblem.damped_step(radius)
        change = subproblem.J @ step
        squared = (step @ step + change @ change) / subproblem.informed
        is_resolved = rms(change) > _RESOLVED * current.stated.resolution
        matters = is_resolved or subproblem.size(step) > _SETTLED
        distances.append(float(np.sqrt(squared)) if matters else 0.0)
    remaining, next_step = distances
    fruitless = last_reduction < _SETTLED**2 * subproblem.informed and remaining <= STALLED
    return remaining, next_step < _SETTLED or fruitless


METHOD = GaussNewton(FreshJacobian()).method

"""After a solve: whether to keep the Jacobian, correct it by a secant update, or make it anew.

`FreshJacobian` suits products that are cheap and exact, as an LU's are. `ReusedJacobian` suits
those of which a few dozen cost as much as a solve, and which are good to about 1%.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from dafoam_bc.inversion.hessian import informed_directions
from dafoam_bc.inversion.model import ForwardModel, Members
from dafoam_bc.inversion.newton.iterate import FIRST_RADIUS, Iterate
from dafoam_bc.inversion.newton.low_rank import Budget
from dafoam_bc.inversion.newton.secants import SecantPairs
from dafoam_bc.inversion.newton.trust_region import TrialStep


@dataclass(frozen=True, kw_only=True)
class JacobianUpdates(ABC):
    """How Gauss-Newton finds, uses and corrects its Jacobian.

    Attributes:
        budget: of products, for one Jacobian.
        poor_match: a larger mismatch gives a secant pair.
        overshoot: times the change that was expected. A larger remainder says nothing of the slope
            at the start.
    """

    budget: Budget
    poor_match: float = 0.1
    overshoot: float = 3

    @abstractmethod
    def guess(self, current: Iterate, step: np.ndarray) -> np.ndarray:
        """The best guess, with no solve, at how a `step` (M,) changes the predictions; or NaN."""

    @abstractmethod
    def step_weights(self, model: ForwardModel) -> np.ndarray | None:
        """The `variances` of a `Subproblem`."""

    @abstractmethod
    def dual(self, current: Iterate, step: np.ndarray) -> np.ndarray:
        """That of a `step` (M,), as `SecantPairs` has them."""

    @abstractmethod
    def resumed_anchor(self, stored: Members | None) -> Members | None:
        """The anchor to go on with. A run may have begun with another linear solver."""

    @abstractmethod
    def when_stuck(self, current: Iterate) -> Iterate | None:
        """Mend the Jacobian, if that is possible, as the steps fail far from the minimum."""

    @abstractmethod
    def _after_taken(self, start: Iterate, end: Iterate, trial: TrialStep) -> Iterate: ...

    def after_step(self, current: Iterate, trial: TrialStep) -> Iterate:
        """Move to the end of a step, if it was taken, and update the Jacobian by it."""
        start = replace(current, radius=trial.radius)
        if not trial.is_taken:
            return self._after_declined(replace(start, declined=start.declined + 1), trial)
        end = replace(start, kept=trial.solved, secants=start.secants.without_temporary())
        return self._after_taken(start, end, trial)

    def _after_declined(self, current: Iterate, trial: TrialStep) -> Iterate:
        # It is not known whether the Jacobian or the curvature was to blame.
        size = np.linalg.norm(current.data.whitened(trial.remainder))
        if self._is_poor(trial) and size < self.overshoot * np.linalg.norm(trial.expected):
            return current.with_secant(trial.step, trial.remainder, is_temporary=True)
        return current

    def _with_error_shown(self, start: Iterate, end: Iterate, trial: TrialStep) -> Iterate | None:
        """The `end` with a secant pair, if the step shows an error that new Jacobians have too."""
        if not self._is_poor(trial):
            return None
        # An error in the Jacobian looks the same from both ends, and curvature looks opposite.
        backwards = end.kept.predictions[0] - start.kept.predictions[0] + end.change(-trial.step)
        if start.data.whitened(trial.remainder) @ start.data.whitened(backwards) <= 0:
            return None
        end = replace(end, is_inexact=True)
        return end.with_secant(trial.step, (trial.remainder + backwards) / 2)

    def _is_poor(self, trial: TrialStep) -> bool:
        return (trial.mismatch or 0) > self.poor_match


@dataclass(frozen=True, kw_only=True)
class FreshJacobian(JacobianUpdates):
    """A new Jacobian after each step that is taken, and the linearisation's own nonlinear guess."""

    # Factors solve plain products in blocks, and transposed ones singly.
    budget: Budget = Budget(
        transposed_cost=2, dense_up_to=1000, lost_share=0.02, precision=1e-6, most_directions=np.inf
    )

    def guess(self, current: Iterate, step: np.ndarray) -> np.ndarray:
        return current.linearisation.change(step)

    def step_weights(self, model: ForwardModel) -> np.ndarray | None:
        return model.variances if model.has_modes else None

    def dual(self, current: Iterate, step: np.ndarray) -> np.ndarray:
        return step

    def resumed_anchor(self, stored: Members | None) -> None:
        return None

    def when_stuck(self, current: Iterate) -> None:
        return None

    def _after_taken(self, start: Iterate, end: Iterate, trial: TrialStep) -> Iterate:
        return self._with_error_shown(start, end, trial) or end


@dataclass(frozen=True, kw_only=True)
class ReusedJacobian(JacobianUpdates):
    """One Jacobian, that of the anchor, for as long as a new one would do no better.

    Attributes:
        stale_match: with a smaller mismatch, it is as good as a new one would be.
        near, far: from the anchor, in the prior's standard deviations for each informed direction.
            Within the first it has hardly changed, so a new one would miss as much. Past the
            second it has changed, whatever one step shows.
        directions: to be solved for when stuck. They cost about as much as two Jacobians.
        longest_difference: the step along one of them, in standard deviations of the prior.
    """

    # At the most, as much as three cold solves.
    budget: Budget = Budget(
        transposed_cost=1, dense_up_to=192, lost_share=0.2, precision=0.02, most_directions=192
    )
    stale_match: float = 0.2
    near: float = 0.5
    far: float = 2.0
    directions: int = 6
    longest_difference: float = 2.0

    def guess(self, current: Iterate, step: np.ndarray) -> np.ndarray:
        return current.jacobian.apply(step)

    def step_weights(self, model: ForwardModel) -> None:
        """With no guess that is better than linear, only the radius holds a step back."""
        return

    def dual(self, current: Iterate, step: np.ndarray) -> np.ndarray:
        """On a rough mesh the commonest error is a mode that responds too strongly.

        Measured by I + J'J, one step along it corrects all of that mode.
        """
        scaled = step / current.prior
        return (scaled + current.whitened.transposed(current.whitened @ scaled)) / current.prior

    def resumed_anchor(self, stored: Members | None) -> Members | None:
        return stored

    def when_stuck(self, current: Iterate) -> Iterate | None:
        return None if current.is_corrected else self._with_leading_directions(current)

    def _after_taken(self, start: Iterate, end: Iterate, trial: TrialStep) -> Iterate:
        end = replace(end, anchor=start.anchor or start.kept)
        if not self._is_stale(end, trial):
            return end.with_secant(trial.step, trial.remainder) if self._is_poor(trial) else end
        end = replace(end, anchor=None)
        return self._with_error_shown(start, end, trial) or _afresh(end)

    def _after_declined(self, current: Iterate, trial: TrialStep) -> Iterate:
        if current.anchor and self._is_stale(current, trial):
            return _afresh(replace(current, anchor=None))
        return super()._after_declined(current, trial)

    def _is_stale(self, current: Iterate, trial: TrialStep) -> bool:
        """Whether a new Jacobian would do better than the anchor's."""
        assert current.anchor is not None
        informed = max(informed_directions(current.whitened.hessian.s), 1)
        way = current.kept.coefficients - current.anchor.coefficients
        distance = np.linalg.norm(way / current.prior)
        may_be_curvature = (trial.mismatch or 0) > self.stale_match and not current.is_inexact
        return bool(distance / np.sqrt(informed) > (self.near if may_be_curvature else self.far))

    def _with_leading_directions(self, current: Iterate) -> Iterate:
        """Solve, all at once, along the singular vectors that promise most, and add secants."""
        kept = current.kept
        subproblem = current.subproblem()
        hessian = subproblem.J.hessian
        slopes = hessian.project(subproblem.gradient)
        chosen = np.argsort(-(slopes**2) / (1 + hessian.s**2), kind="stable")[: self.directions]
        # Each goes downhill, and should move the predictions by a sigma, well over solver error.
        in_sigmas = hessian.s / np.sqrt(len(subproblem.r))
        lengths = 1 / np.maximum(in_sigmas, 1 / self.longest_difference)
        components = np.diag(-np.copysign(lengths, slopes))[chosen]
        steps = current.prior * hessian.expand(components)
        solved = current.model.predict(kept.coefficients + steps, near=kept)

        remainders = solved.predictions - kept.predictions - current.jacobian.apply(steps)
        current = replace(current, radius=max(current.radius, FIRST_RADIUS / 2), is_corrected=True)
        for row in np.flatnonzero(solved.good):
            current = current.with_secant(steps[row], remainders[row])
        return current


def _afresh(current: Iterate) -> Iterate:
    """For a new Jacobian: drop the secants, unless they mend an error that it will have too."""
    if current.is_inexact:
        return current
    secants = SecantPairs.none(len(current.stated.values), len(current.model.variances))
    return replace(current, secants=secants, declined=0, is_corrected=False)

"""The trust-region subproblem: choosing a step on the linearisation alone, with no solve.

The objective is |w|^2 + |r(w)|^2, for coefficients w and residuals r in sigmas.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dafoam_bc.inversion.hessian import DAMPINGS, informed_directions
from dafoam_bc.inversion.whitened import WhitenedJacobian

_HALVINGS = 8
"""Of a step that the model's own guess does not bear out."""
_REFINEMENTS = 6
"""The most corrections to one step."""
_WORTH_REFINING = 0.01
"""The least share of the objective that a correction must promise."""


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The objective near coefficients that were solved.

    Attributes:
        w: (M,), those coefficients, in standard deviations of the prior.
        r: (K,), their residuals, in sigmas.
        J: (K, M), the Jacobian of r there.
        change: the model's best guess at how a step (M,) changes r. NaN if it has none.
        variances: (M,), by which the size of a step is judged; or None.
    """

    w: np.ndarray
    r: np.ndarray
    J: WhitenedJacobian
    change: Callable[[np.ndarray], np.ndarray]
    variances: np.ndarray | None

    @property
    def informed(self) -> float:
        """How many directions the data inform, and at least one."""
        return max(informed_directions(self.J.hessian.s), 1)

    def size(self, step: np.ndarray) -> float:
        """The root mean square of a `step` (M,), in standard deviations of the prior.

        It is over the whole field, or without `variances` over the directions that the data inform.
        """
        if self.variances is None:
            return float(np.sqrt(step @ step / self.informed))
        return float(np.sqrt(np.average(step**2, weights=self.variances)))

    def objective(self, step: np.ndarray, change: np.ndarray, damping: float = 0.0) -> float:
        """|w + step|^2 + |r + change|^2 + damping |step|^2.

        Args:
            step: (M,).
            change: (K,), what the step does to r.
            damping: Levenberg and Marquardt's.
        """
        w = self.w + step
        r = self.r + change
        return float(w @ w + r @ r + damping * step @ step)

    def reduction(self, step: np.ndarray, change: np.ndarray) -> float:
        """By how much the objective falls, if a `step` (M,) makes this `change` (K,) in r."""
        return self.objective(0 * step, 0 * self.r) - self.objective(step, change)

    @property
    def gradient(self) -> np.ndarray:
        """Half that of the objective, (M,)."""
        return self.w + self.J.transposed(self.r)

    def damped_step(self, radius: float) -> tuple[np.ndarray, float]:
        """The Levenberg-Marquardt step (M,) of `size` `radius` or less, and its damping."""
        steps = self.J.hessian.steps(self.gradient, DAMPINGS)
        for step, damping in zip(steps, DAMPINGS, strict=True):
            if self.size(step) <= radius:
                return step, float(damping)
        return step, float(damping)

    def solve(self, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """Minimise the objective within the trust region.

        Args:
            radius: about the largest `size` of the step.

        Returns:
            The step (M,), and the change (K,) in r that it should make.
        """
        for _ in range(_HALVINGS):
            step, damping = self.damped_step(radius)
            change = self.change(step)
            if self.reduction(step, change) > 0:
                return self._refined(step, change, damping)
            radius = self.size(step) / 2
        return step, self.J @ step

    def _refined(
        self, step: np.ndarray, change: np.ndarray, damping: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Go on minimising the damped objective, along the curve of the model's own guess."""
        J = self.J
        increment = step
        remainder = change - J @ step
        for _ in range(_REFINEMENTS):
            # Broyden's update.
            J = J.plus(remainder[:, None], increment[None] / (increment @ increment))
            objective = self.objective(step, change, damping)
            gradient = self.w + (1 + damping) * step + J.transposed(self.r + change)
            increment = J.hessian.step(gradient, damping)
            if -increment @ gradient < _WORTH_REFINING * objective:
                break
            new_change = self.change(step + increment)
            if not np.isfinite(new_change).all():
                break
            remainder = new_change - change - J @ increment
            if self.objective(step + increment, new_change, damping) < objective:
                step = step + increment
                change = new_change
        return step, change

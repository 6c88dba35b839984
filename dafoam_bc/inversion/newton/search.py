"""Choosing Gauss-Newton's next step on the linearisation alone, with no solve.

The objective is |w|^2 + |r(w)|^2, for coefficients w and residuals r in sigmas.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dafoam_bc.inversion.curvature import DAMPINGS, informed_directions
from dafoam_bc.inversion.newton.whitened import WhitenedJacobian

_HALVINGS = 8
"""Of a step that the model's own guess does not bear out."""
_REFINEMENTS, _WORTH_REFINING = 6, 0.01
"""Corrections to a step: how many, and the least share of the objective that one must promise."""


@dataclass(frozen=True, eq=False)
class Search:
    """The problem about the coefficients `w` (M,), which were solved and gave `r` (K,).

    Attributes:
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
        return max(informed_directions(self.J.curvature.s), 1)

    def size(self, step: np.ndarray) -> float:
        """A step's root mean square, in standard deviations of the prior.

        It is over the whole field, or without `variances` over the directions that the data inform.
        """
        if self.variances is None:
            return float(np.sqrt(step @ step / self.informed))
        return float(np.sqrt(np.average(step**2, weights=self.variances)))

    def objective(self, step: np.ndarray, change: np.ndarray, damping: float = 0.0) -> float:
        w, r = self.w + step, self.r + change
        return float(w @ w + r @ r + damping * step @ step)

    def gain(self, step: np.ndarray, change: np.ndarray) -> float:
        """By how much the objective falls."""
        return self.objective(0 * step, 0 * self.r) - self.objective(step, change)

    @property
    def gradient(self) -> np.ndarray:
        """Half that of the objective, (M,)."""
        return self.w + self.J.transposed(self.r)

    def damped(self, radius: float) -> tuple[np.ndarray, float]:
        """The Levenberg-Marquardt step of size `radius` or less, and the least damping for it."""
        steps = self.J.curvature.steps(self.gradient, DAMPINGS)
        for step, damping in zip(steps, DAMPINGS, strict=True):
            if self.size(step) <= radius:
                return step, float(damping)
        return step, float(damping)

    def best(self, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """Find a step of about `radius` or less, and the change in r that it should make."""
        for _ in range(_HALVINGS):
            step, damping = self.damped(radius)
            if self.gain(step, change := self.change(step)) > 0:
                return self._refined(step, change, damping)
            radius = self.size(step) / 2
        return step, self.J @ step

    def _refined(
        self, step: np.ndarray, change: np.ndarray, damping: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Go on minimising the damped objective, along the curve of the model's own guess."""
        J, nudge, surprise = self.J, step, change - self.J @ step
        for _ in range(_REFINEMENTS):
            J = J.plus(surprise[:, None], nudge[None] / (nudge @ nudge))  # Broyden's update
            now = self.objective(step, change, damping)
            gradient = self.w + (1 + damping) * step + J.transposed(self.r + change)
            nudge = J.curvature.step(gradient, damping)
            if -nudge @ gradient < _WORTH_REFINING * now:
                break
            if not np.isfinite(further := self.change(step + nudge)).all():
                break
            surprise = further - change - J @ nudge
            if self.objective(step + nudge, further, damping) < now:
                step, change = step + nudge, further
        return step, change

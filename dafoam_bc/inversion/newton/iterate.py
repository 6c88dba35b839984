"""Where Gauss-Newton stands between two steps, and the linear problem that it sees from there."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.method import State
from dafoam_bc.inversion.model import ForwardModel, Linearisation, Members
from dafoam_bc.inversion.newton.low_rank import find_jacobian
from dafoam_bc.inversion.newton.secants import SecantPairs
from dafoam_bc.inversion.newton.subproblem import Subproblem
from dafoam_bc.inversion.posterior import ErrorScales, Widening
from dafoam_bc.inversion.whitened import WhitenedJacobian

if TYPE_CHECKING:
    from dafoam_bc.inversion.newton.jacobian_updates import JacobianUpdates

FIRST_RADIUS = 1.0
"""The longest first step, by `Subproblem.size`."""
_SCALE_KEYS = [f"{name}_scales" for name in ErrorScales._fields]


@dataclass(frozen=True, eq=False, kw_only=True)
class Iterate:
    """The `model`, the `stated` data, the `updates` of the Jacobian, and all that a `State` stores.

    Attributes:
        kept, anchor: as in `State`.
        radius: of the trust region.
        scales: what a robust fit has made of the errors.
        declined: steps that the Jacobian has to answer for.
        is_inexact: whether a step has shown an error in the Jacobian, beside any curvature.
        is_corrected: whether the Jacobian's leading directions have been solved for.
    """

    model: ForwardModel
    stated: Data
    updates: "JacobianUpdates"
    kept: Members
    secants: SecantPairs
    anchor: Members | None = None
    radius: float = FIRST_RADIUS
    widening: Widening = Widening()
    scales: ErrorScales | None = None
    declined: int = 0
    is_inexact: bool = False
    is_corrected: bool = False

    @classmethod
    def of(
        cls, model: ForwardModel, stated: Data, state: State, updates: "JacobianUpdates"
    ) -> "Iterate":
        memory = state.memory
        remainders = memory.get("raw_surprises")
        if remainders is None:  # an earlier release stored them whitened
            remainders = _unwhitened(memory["surprises"], stated)
        duals = memory.get("duals", memory["steps"])
        scales = [memory[key] for key in _SCALE_KEYS if key in memory]
        return cls(
            model=model,
            stated=stated,
            updates=updates,
            kept=state.kept,
            secants=SecantPairs(memory["steps"], remainders, memory["passing"], duals),
            anchor=updates.resumed_anchor(state.anchor),
            radius=float(memory["radius"]),
            widening=Widening(*np.ravel(memory.get("widening", ())).tolist()),
            scales=ErrorScales(*scales) if scales else None,
            declined=int(memory.get("declined", 0)),
            is_inexact=bool(memory.get("is_inexact", False)),
            is_corrected=bool(memory.get("is_corrected", False)),
        )

    @property
    def memory(self) -> dict[str, np.ndarray]:
        """Under the names that run folders store."""
        return {
            "radius": np.array(self.radius),
            "widening": np.array(self.widening),
            "steps": self.secants.steps,
            "raw_surprises": self.secants.remainders,
            "passing": self.secants.is_temporary,
            "duals": self.secants.duals,
            "declined": np.array(self.declined),
            "is_inexact": np.array(self.is_inexact),
            "is_corrected": np.array(self.is_corrected),
            **dict(zip(_SCALE_KEYS, self.scales or (), strict=False)),
        }

    @cached_property
    def data(self) -> Data:
        """As they are fitted, but for `widening.noise`."""
        return self.scales.applied(self.stated, self.widening.noise) if self.scales else self.stated

    @property
    def linearisation(self) -> Linearisation:
        return self.model.linearise(self.kept, self.anchor)

    @property
    def jacobian(self) -> Jacobian:
        """That of the predictions, as the linearisation gives it."""
        linearisation = self.linearisation
        cache = linearisation.cache
        if cache.jacobian is None:
            about = self.anchor or self.kept
            cache.jacobian = find_jacobian(linearisation, about, self.stated, self.updates.budget)
        return cache.jacobian

    @property
    def whitened(self) -> WhitenedJacobian:
        """That of the residuals."""
        cache = self.linearisation.cache
        if cache.whitened is None or cache.whitened_by is not self.data:
            cache.whitened = WhitenedJacobian.of(self.jacobian, self.data)
            cache.whitened_by = self.data
        return cache.whitened

    def change(self, step: np.ndarray) -> np.ndarray:
        """The linearisation's own guess at how a `step` (M,) changes the predictions, (K,)."""
        guess = self.updates.guess(self, step)
        return guess if np.isfinite(guess).all() else self.jacobian.apply(step)

    def subproblem(self, wider: Widening) -> Subproblem:
        """Linearise, and add what the solves so far have shown to be missing.

        Args:
            wider: the prior and the noise in whose units it has coefficients and residuals.
        """
        data = self.data
        remainders, right = self.secants.correction
        left = data.whitened(remainders).T

        def change(step: np.ndarray) -> np.ndarray:
            step = wider.prior * step
            guess = self.updates.guess(self, step)
            return (data.whitened(guess) + left @ (right @ step)) / wider.noise

        return Subproblem(
            w=self.kept.coefficients[0] / wider.prior,
            r=data.residuals(self.kept.predictions[0]) / wider.noise,
            J=self.whitened.plus(left, right).times(wider.prior / wider.noise),
            change=change,
            variances=self.updates.step_weights(self.model),
        )

    def with_secant(
        self, step: np.ndarray, remainder: np.ndarray, is_temporary: bool = False
    ) -> "Iterate":
        """Add a secant pair.

        Args:
            step: (M,).
            remainder: (K,), the real change in the predictions less the linearisation's.
            is_temporary: whether it holds only until a step is taken.
        """
        dual = self.updates.dual(self, step)
        return replace(self, secants=self.secants.with_pair(step, dual, remainder, is_temporary))


def _unwhitened(rows: np.ndarray, data: Data) -> np.ndarray:
    """The changes (n, K) that `data` would whiten into these `rows`."""
    in_sigmas = LinearOperator(
        (len(data.sigma),) * 2,
        matvec=lambda change: data.whitened(data.sigma * change),
        rmatvec=lambda weights: data.sigma * data.whitened_transposed(weights),
    )
    solved = [lsqr(in_sigmas, row, atol=1e-12, btol=1e-12)[0] for row in rows]
    return data.sigma * np.reshape(solved, rows.shape)

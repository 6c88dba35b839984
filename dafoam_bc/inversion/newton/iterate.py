"""Where Gauss-Newton stands between two steps, and the linear problem that it sees from there."""

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.method import State
from dafoam_bc.inversion.model import ForwardModel, Linearisation, Members
from dafoam_bc.inversion.newton.low_rank import find_jacobian
from dafoam_bc.inversion.newton.search import Search
from dafoam_bc.inversion.newton.secants import Secants
from dafoam_bc.inversion.newton.whitened import WhitenedJacobian
from dafoam_bc.inversion.posterior import ErrorScales, Widening

FIRST_RADIUS = 1.0
"""The longest first step, by `Search.size`."""
_jacobians: WeakKeyDictionary[Linearisation, Jacobian] = WeakKeyDictionary()
_whitened: WeakKeyDictionary[Jacobian, tuple[Data, WhitenedJacobian]] = WeakKeyDictionary()
"""Each is asked for several times."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Iterate:
    """The `model`, the `stated` data, and all that a `State` stores.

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
    kept: Members
    secants: Secants
    anchor: Members | None = None
    radius: float = FIRST_RADIUS
    widening: Widening = Widening()
    scales: ErrorScales | None = None
    declined: int = 0
    is_inexact: bool = False
    is_corrected: bool = False

    @classmethod
    def of(cls, model: ForwardModel, stated: Data, state: State) -> "Iterate":
        memory = state.memory
        surprises = memory.get("raw_surprises")
        if surprises is None:  # an earlier release stored them whitened
            surprises = _unwhitened(memory["surprises"], stated)
        scales = [memory[key] for key in _SCALE_KEYS if key in memory]
        return cls(
            model=model,
            stated=stated,
            kept=state.kept,
            secants=Secants(
                memory["steps"], surprises, memory["passing"], memory.get("duals", memory["steps"])
            ),
            anchor=state.anchor,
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
            "raw_surprises": self.secants.surprises,
            "passing": self.secants.passing,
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
    def linear(self) -> Linearisation:
        return self.model.linearise(self.kept, self.anchor)

    @property
    def jacobian(self) -> Jacobian:
        """That of the predictions, as the linearisation gives it."""
        if (linear := self.linear) not in _jacobians:
            _jacobians[linear] = find_jacobian(linear, self.anchor or self.kept, self.stated)
        return _jacobians[linear]

    @property
    def whitened(self) -> WhitenedJacobian:
        """That of the residuals."""
        jacobian = self.jacobian
        if jacobian not in _whitened or _whitened[jacobian][0] is not self.data:
            _whitened[jacobian] = self.data, WhitenedJacobian.of(jacobian, self.data)
        return _whitened[jacobian][1]

    def change(self, step: np.ndarray) -> np.ndarray:
        """The linearisation's own guess at how a `step` (M,) changes the predictions, (K,)."""
        linear = self.linear
        if not linear.is_costly and np.isfinite(guess := linear.change(step)).all():
            return guess
        return self.jacobian.apply(step)

    def search(self, wider: Widening) -> Search:
        """Linearise, and add what the solves so far have shown to be missing.

        The search sees coefficients and residuals in units of the `wider` prior and noise.
        """
        data, linear, jacobian = self.data, self.linear, self.jacobian
        guess = jacobian.apply if linear.is_costly else linear.change
        surprises, right = self.secants.correction
        left = data.whitened(surprises).T

        def change(step: np.ndarray) -> np.ndarray:
            step = wider.prior * step
            return (data.whitened(guess(step)) + left @ (right @ step)) / wider.noise

        return Search(
            w=self.kept.coefficients[0] / wider.prior,
            r=data.residuals(self.kept.predictions[0]) / wider.noise,
            J=self.whitened.plus(left, right).times(wider.prior / wider.noise),
            change=change,
            # With no guess that is better than linear, only the radius holds a step back.
            variances=self.model.variances
            if self.model.has_modes and not linear.is_costly
            else None,
        )

    def learning(self, step: np.ndarray, surprise: np.ndarray, passing: bool = False) -> "Iterate":
        """With one more secant.

        A costly Jacobian is that of a rough mesh, where the commonest error is a mode that responds
        too strongly. Measured by I + J'J, one step along it corrects all of that mode.
        """
        dual = step
        if self.linear.is_costly:
            dual = step + self.whitened.transposed(self.whitened @ step)
        return replace(self, secants=self.secants.adding(step, dual, surprise, passing))


_SCALE_KEYS = [f"{name}_scales" for name in ErrorScales._fields]


def _unwhitened(rows: np.ndarray, data: Data) -> np.ndarray:
    """The changes (n, K) that `data` would whiten into these `rows`."""
    in_sigmas = LinearOperator(
        (len(data.sigma),) * 2,
        matvec=lambda change: data.whitened(data.sigma * change),
        rmatvec=lambda weights: data.sigma * data.whitened_transposed(weights),
    )
    solved = [lsqr(in_sigmas, row, atol=1e-12, btol=1e-12)[0] for row in rows]
    return data.sigma * np.reshape(solved, rows.shape)

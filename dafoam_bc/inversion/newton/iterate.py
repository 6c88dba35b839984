"""Where Gauss-Newton stands between two steps, and the linear problem that it sees from there."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.method import LinearFit, State
from dafoam_bc.inversion.model import ForwardModel, Linearisation, Members
from dafoam_bc.inversion.newton.low_rank import find_jacobian
from dafoam_bc.inversion.newton.secants import SecantPairs
from dafoam_bc.inversion.newton.subproblem import Subproblem
from dafoam_bc.inversion.terms import ErrorModel, Scales
from dafoam_bc.inversion.whitened import WhitenedJacobian

if TYPE_CHECKING:
    from dafoam_bc.inversion.newton.jacobian_updates import JacobianUpdates

FIRST_RADIUS = 1.0
"""The longest first step, by `Subproblem.size`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Iterate:
    """The `model`, the `stated` data, the `updates` of the Jacobian, and all that a `State` stores.

    Attributes:
        kept, anchor: as in `State`.
        radius: of the trust region.
        scales: what the data have made of the prior and the errors.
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
    scales: Scales
    declined: int = 0
    is_inexact: bool = False
    is_corrected: bool = False

    @classmethod
    def of(
        cls,
        model: ForwardModel,
        stated: Data,
        state: State,
        updates: "JacobianUpdates",
        errors: ErrorModel,
    ) -> "Iterate":
        memory = state.memory
        remainders = memory.get("raw_surprises")
        if remainders is None:  # an earlier release stored them whitened
            remainders = _unwhitened(memory["surprises"], stated)
        duals = memory.get("duals", memory["steps"])
        return cls(
            model=model,
            stated=stated,
            updates=updates,
            kept=state.kept,
            secants=SecantPairs(memory["steps"], remainders, memory["passing"], duals),
            anchor=updates.resumed_anchor(state.anchor),
            radius=float(memory["radius"]),
            scales=Scales.from_memory(errors, memory),
            declined=int(memory.get("declined", 0)),
            is_inexact=bool(memory.get("is_inexact", False)),
            is_corrected=bool(memory.get("is_corrected", False)),
        )

    @property
    def memory(self) -> dict[str, np.ndarray]:
        """Under the names that run folders store."""
        return {
            "radius": np.array(self.radius),
            "steps": self.secants.steps,
            "raw_surprises": self.secants.remainders,
            "passing": self.secants.is_temporary,
            "duals": self.secants.duals,
            "declined": np.array(self.declined),
            "is_inexact": np.array(self.is_inexact),
            "is_corrected": np.array(self.is_corrected),
            **self.scales.memory,
            "noise_scales": self.scales.on_noise(self.stated),  # for a reader that has no model
        }

    @cached_property
    def data(self) -> Data:
        """With their errors as they are fitted."""
        return self.scales.applied(self.stated)

    @cached_property
    def prior(self) -> np.ndarray:
        """The standard deviation (M,) of each coefficient before the data."""
        return self.scales.on_prior(len(self.model.variances))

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
        """That of the residuals, by the coefficients over their `prior`."""
        cache = self.linearisation.cache
        key = self.scales.memory
        if cache.whitened is None or not _are_same(key, cache.whitened_by):
            cache.whitened = WhitenedJacobian.of(self.jacobian.scaled(self.prior), self.data)
            cache.whitened_by = key
        return cache.whitened

    @property
    def corrected_fit(self) -> LinearFit:
        """The model near here, with what the solves have shown its Jacobian to miss."""
        remainders, right = self.secants.correction
        jacobian = self.jacobian.plus(remainders.T, right)
        return LinearFit(self.kept.coefficients[0], self.kept.predictions[0], jacobian)

    def change(self, step: np.ndarray) -> np.ndarray:
        """The linearisation's own guess at how a `step` (M,) changes the predictions, (K,)."""
        guess = self.updates.guess(self, step)
        return guess if np.isfinite(guess).all() else self.jacobian.apply(step)

    def subproblem(self) -> Subproblem:
        """Linearise, in the coefficients over their `prior`, and add what the solves have shown."""
        data = self.data
        prior = self.prior
        remainders, right = self.secants.correction
        left = data.whitened(remainders).T

        def change(scaled_step: np.ndarray) -> np.ndarray:
            step = prior * scaled_step
            return data.whitened(self.updates.guess(self, step)) + left @ (right @ step)

        return Subproblem(
            w=self.kept.coefficients[0] / prior,
            r=data.residuals(self.kept.predictions[0]),
            J=self.whitened.plus(left, right * prior),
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


def _are_same(ours: Mapping[str, np.ndarray], theirs: Mapping[str, np.ndarray]) -> bool:
    return ours.keys() == theirs.keys() and all(np.array_equal(ours[k], theirs[k]) for k in ours)


def _unwhitened(rows: np.ndarray, data: Data) -> np.ndarray:
    """The changes (n, K) that `data` would whiten into these `rows`."""
    in_sigmas = LinearOperator(
        (len(data.sigma),) * 2,
        matvec=lambda change: data.whitened(data.sigma * change),
        rmatvec=lambda weights: data.sigma * data.whitened_transposed(weights),
    )
    solved = [lsqr(in_sigmas, row, atol=1e-12, btol=1e-12)[0] for row in rows]
    return data.sigma * np.reshape(solved, rows.shape)

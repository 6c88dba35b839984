"""Keeping out of an ensemble the coefficients v that change the predictions with no solve.

There may be thousands, which would swamp it. Their effect is about D v, so the method is given the
other coefficients alone, and errors whose covariance has gained D D'. Each member that comes back
then gets a v of its own, from the Gaussian posterior that its residuals leave.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.method import LinearFit, Method, MethodOptions, State
from dafoam_bc.inversion.model import ForwardModel, Linearisation, Members
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.inversion.sampling import standard_ensemble

Product = Callable[[np.ndarray], np.ndarray]
_MOST_DIRECTIONS = 512
"""Of v, that the data inform. With more values than this, the rest keep their prior."""
_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class Marginal:
    """An ensemble method, run so.

    Attributes:
        inner: the method.
        is_direct: (M,), which coefficients are v.
        tangent: from steps (k, M) to their direct effects (k, K).
        directions: (r, M), orthonormal, and within v.
        effects: (r, K), theirs. In the data's sigmas these are orthogonal.
    """

    inner: Method
    is_direct: np.ndarray
    tangent: Product
    directions: np.ndarray
    effects: np.ndarray

    @classmethod
    def of(
        cls, inner: Method, data: Data, is_direct: np.ndarray, tangent: Product, adjoint: Product
    ) -> "Marginal":
        """`adjoint` is the transpose of `tangent`."""
        count = len(data.values)
        if count <= _MOST_DIRECTIONS:
            blends = np.eye(count)
        else:
            blends = np.random.default_rng(0).standard_normal((_MOST_DIRECTIONS, count))
        gradients = _in_blocks(adjoint, data.whitened_transposed(blends))[:, is_direct]
        basis = np.linalg.qr(gradients.T)[0].T
        directions = np.zeros((len(basis), len(is_direct)))
        directions[:, is_direct] = basis
        effects = _in_blocks(tangent, directions)
        turn = np.linalg.svd(data.whitened(effects), full_matrices=False)[0].T
        return cls(inner, is_direct, tangent, turn @ directions, turn @ effects)

    @property
    def method(self) -> Method:
        return replace(
            self.inner, step=self._step, posterior=self._posterior, linear_fit=self._linear_fit
        )

    def _step(
        self, model: ForwardModel, data: Data, state: State | None, options: MethodOptions
    ) -> State:
        fewer = _Fewer(model, ~self.is_direct)
        state, start = (
            s and replace(s, kept=fewer.narrowed(s.kept)) for s in (state, options.start)
        )
        noisier = data.with_errors(self.effects.T)
        state = self.inner.step(fewer, noisier, state, replace(options, start=start))
        return replace(state, kept=fewer.widened(state.kept))

    def _posterior(
        self, model: ForwardModel, data: Data, state: State, options: MethodOptions
    ) -> Posterior:
        fewer = _Fewer(model, ~self.is_direct)
        state = replace(state, kept=fewer.narrowed(state.kept))
        found = self.inner.posterior(fewer, data.with_errors(self.effects.T), state, options)

        # Along a direction whose effect is a, v has the mean -a.r / (1 + a.a) for the residuals r,
        # and the variance 1 / (1 + a.a).
        effects = data.whitened(self.effects)
        precisions = 1 + np.sum(effects**2, axis=1)
        means = -data.residuals(found.predictions) @ effects.T / precisions
        rng = np.random.default_rng([options.seed, len(self.is_direct)])
        v = standard_ensemble(rng, len(means), len(self.is_direct)) * self.is_direct
        v += (means + v @ self.directions.T * (precisions**-0.5 - 1)) @ self.directions
        return replace(
            found,
            coefficients=fewer.padded(found.coefficients) + v,
            predictions=found.predictions + _in_blocks(self.tangent, v),
            estimate=fewer.padded(found.estimate) + v.mean(axis=0),
        )

    def _linear_fit(self, model: ForwardModel, data: Data, state: State) -> LinearFit | None:
        fewer = _Fewer(model, ~self.is_direct)
        state = replace(state, kept=fewer.narrowed(state.kept))
        fit = self.inner.linear_fit(fewer, data.with_errors(self.effects.T), state)
        if fit is None:
            return None
        reduced = fit.jacobian.reduced
        basis = fewer.padded(fit.jacobian.subspace.vectors(np.eye(reduced.shape[1])))
        left = np.hstack([reduced, self.effects.T])
        jacobian = Jacobian.product(left, np.vstack([basis, self.directions]))
        return LinearFit(fewer.padded(fit.coefficients), fit.predictions, jacobian)


@dataclass(frozen=True, eq=False)
class _Fewer:
    """A `ForwardModel` of those of a model's coefficients that are `kept`. The others are zero."""

    model: ForwardModel
    kept: np.ndarray

    @property
    def variances(self) -> np.ndarray:
        return np.asarray(self.model.variances[self.kept])

    @property
    def has_modes(self) -> bool:
        return self.model.has_modes

    @property
    def prior_spread(self) -> float:
        return self.model.prior_spread

    def predict(
        self, coefficients: np.ndarray, near: Members | None = None, inflation: float = 1.0
    ) -> Members:
        whole = self.padded(coefficients)
        return self.narrowed(self.model.predict(whole, near and self.widened(near), inflation))

    def solutions(self, members: Members) -> Sequence[np.ndarray]:
        return self.model.solutions(self.widened(members))

    def linearise(self, *_: Any, **__: Any) -> Linearisation:
        raise TypeError("a method that linearises takes all the coefficients")

    def padded(self, coefficients: np.ndarray) -> np.ndarray:
        whole = np.zeros((*coefficients.shape[:-1], len(self.kept)))
        whole[..., self.kept] = coefficients
        return whole

    def widened(self, members: Members) -> Members:
        return replace(members, coefficients=self.padded(members.coefficients))

    def narrowed(self, members: Members) -> Members:
        return replace(members, coefficients=members.coefficients[:, self.kept])


def _in_blocks(product: Product, rows: np.ndarray) -> np.ndarray:
    return np.vstack([product(rows[n : n + _AT_ONCE]) for n in range(0, len(rows), _AT_ONCE)])

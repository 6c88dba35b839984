"""Models that give only products with their Jacobian, and count what they are asked for."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.loop import iterate
from dafoam_bc.inversion.method import MethodOptions
from dafoam_bc.inversion.model import Members
from dafoam_bc.inversion.newton.gauss_newton import GaussNewton
from dafoam_bc.inversion.newton.jacobian_updates import FreshJacobian, ReusedJacobian
from dafoam_bc.inversion.terms import ErrorModel
from dafoam_bc.inversion.whitened import JacobianCache

REUSED = ReusedJacobian()


@dataclass(eq=False)
class Products:
    model: "Factored"
    left: np.ndarray
    cache: JacobianCache = field(default_factory=JacobianCache)
    matrix = None

    def apply(self, steps):
        self.model.products += len(steps)
        return steps @ self.model.right.T @ self.left.T

    def apply_transposed(self, weights):
        self.model.products += len(weights)
        return weights @ self.left @ self.model.right

    def change(self, step):
        assert isinstance(self.model.updates, FreshJacobian)
        return self.left @ (self.model.right @ step)

    def solutions(self, steps):
        return ()


@dataclass
class Factored:
    """h = y + bend y^2, with y = left right w. Its Jacobian has `error` added to `left`."""

    left: np.ndarray
    right: np.ndarray
    bend: float = 0.0
    error: Any = 0.0
    updates: Any = FreshJacobian()
    products: int = 0
    linearisations: int = 0
    batches: list = field(default_factory=list)
    _latest: Any = None
    has_modes = False

    @classmethod
    def random(cls, seed, values, modes, spectrum, **more):
        """One with about these singular values."""
        rng = np.random.default_rng(seed)
        left = rng.normal(size=(values, len(spectrum))) * spectrum / values**0.5
        return cls(left, rng.normal(size=(len(spectrum), modes)) / modes**0.5, **more)

    @property
    def variances(self):
        return np.ones(self.right.shape[1])

    def forward(self, w):
        y = w @ self.right.T @ self.left.T
        return y + self.bend * y**2

    def predict(self, coefficients, near=None, inflation=1.0):
        self.batches.append(len(coefficients))
        batch = np.full(len(coefficients), len(self.batches))
        return Members(coefficients, self.forward(coefficients), batch)

    def linearise(self, members, anchor=None):
        w = (anchor or members).coefficients[0]
        if self._latest is None or not np.array_equal(self._latest[0], w):
            slopes = 1 + 2 * self.bend * self.left @ (self.right @ w)
            left = slopes[:, None] * (self.left + self.error)
            self._latest = w, Products(self, left)
            self.linearisations += 1
        return self._latest[1]

    def measured(self, seed):
        """Data of a truth from the prior, with a sigma of 1."""
        rng = np.random.default_rng([1, seed])
        truth = self.forward(rng.normal(size=len(self.variances)))
        return Data(truth + rng.normal(size=len(truth)), 1.0)


def fitted(model, data, state=None, states=None, errors=None, **options):
    """The posterior. Each iteration's state is appended to `states`."""
    options = MethodOptions(**{"members": 40, "max_iterations": 15, "seed": 0} | options)
    method = GaussNewton(getattr(model, "updates", FreshJacobian()), errors or ErrorModel()).method
    last = iterate(method, model, data, options, state, None if states is None else states.append)
    return method.posterior(model, data, last, options)

"""What other cases' measurements have made of a case's own prior.

The study states a prior in which the case's m own coefficients y are standard normal. Given the
others, they are normal still, and can be made of standard normal coefficients w again:

    y = sizes (mean + w + Q' ((kept - 1) Q w + coupling' v)),

where v are the n coefficients of the carried correction, which follow the m and stay as they are.
So a method sees an ordinary prior, and does not know that there are other cases.
"""

from dataclasses import dataclass, fields

import numpy as np

from dafoam_bc.unknowns.maps import ALL_CELLS, Cells, Derivative


@dataclass(frozen=True, eq=False, kw_only=True)
class Informed:
    """A `Map` from all of a study's coefficients (..., M) to those of its stated prior.

    Attributes:
        sizes, mean: (m,).
        directions: Q, (r, m), orthonormal: those that the others say something of.
        kept: (r,), the share of the standard deviation that is left along each.
        coupling: (n, r).
        is_sized: whether the case's own measurements have had their say in the `sizes`.
    """

    sizes: np.ndarray
    mean: np.ndarray
    directions: np.ndarray
    kept: np.ndarray
    coupling: np.ndarray
    is_sized: np.ndarray | bool = False

    def __post_init__(self) -> None:
        # An array that is mapped from an archive is not aligned, and each product would copy it.
        object.__setattr__(self, "directions", np.require(self.directions, requirements=["A", "C"]))

    def arrays(self) -> dict[str, np.ndarray]:
        found = {each.name: getattr(self, each.name) for each in fields(self)}
        return found | {"is_sized": np.atleast_1d(self.is_sized)}

    def __call__(self, coefficients: np.ndarray, cells: Cells = ALL_CELLS) -> np.ndarray:
        stated = self.tangent(coefficients)
        stated[..., self._own] += self.sizes * self.mean
        return stated

    def about(self, coefficients: np.ndarray) -> Derivative:
        return Derivative(self(coefficients), self.tangent, self.adjoint)

    def inverse(self, stated: np.ndarray) -> np.ndarray:
        """The coefficients (..., M) that give these `stated` ones."""
        centred = np.array(stated, float)
        centred[..., self._own] -= self.sizes * self.mean
        return self.inverse_tangent(centred)

    def tangent(self, steps: np.ndarray) -> np.ndarray:
        found = np.array(steps, float)
        own = steps[..., self._own]
        along = own @ self.directions.T * (self.kept - 1)
        along += steps[..., self._carried] @ self.coupling
        found[..., self._own] = self.sizes * (own + along @ self.directions)
        return found

    def adjoint(self, gradients: np.ndarray) -> np.ndarray:
        found = np.array(gradients, float)
        own = gradients[..., self._own] * self.sizes
        along = own @ self.directions.T
        found[..., self._own] = own + along * (self.kept - 1) @ self.directions
        found[..., self._carried] += along @ self.coupling.T
        return found

    def inverse_tangent(self, steps: np.ndarray) -> np.ndarray:
        found = np.array(steps, float)
        coupled = steps[..., self._carried] @ self.coupling @ self.directions
        found[..., self._own] = self._widened(steps[..., self._own] / self.sizes - coupled)
        return found

    def inverse_adjoint(self, gradients: np.ndarray) -> np.ndarray:
        found = np.array(gradients, float)
        own = self._widened(gradients[..., self._own])
        found[..., self._own] = own / self.sizes
        found[..., self._carried] -= own @ self.directions.T @ self.coupling.T
        return found

    def _widened(self, own: np.ndarray) -> np.ndarray:
        return np.asarray(own + own @ self.directions.T * (1 / self.kept - 1) @ self.directions)

    @property
    def _own(self) -> slice:
        return slice(len(self.mean))

    @property
    def _carried(self) -> slice:
        return slice(len(self.mean), len(self.mean) + len(self.coupling))

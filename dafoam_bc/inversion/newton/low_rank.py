"""Finding a Jacobian from products with it, for only the directions that the data inform.

With few values, or few coefficients, each has a product of its own. Otherwise a randomised range
finder pushes draws of the prior through J. Their whitened effects soon span all that the data can
tell from noise, and only that span U needs transposed products: J is taken as U U'J.

What a new draw does outside U has the mean square sum(s^2), over the singular values s that are
left out. That bounds how many informed directions are lost, and so says when to stop.
"""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.hessian import informed_directions
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.model import Linearisation, Members


@dataclass(frozen=True, kw_only=True)
class Budget:
    """How many products to spend, and how much may be missed.

    Attributes:
        transposed_cost: the plain products that a transposed one is worth.
        dense_up_to: the cost, in plain products, of a whole matrix that is made outright.
        lost_share: of the informed directions, that may be left out.
        precision: the products' relative error, which looks like directions without end.
        most_directions: to be sought.
    """

    transposed_cost: int
    dense_up_to: int
    lost_share: float
    precision: float
    most_directions: float

    def largest_rank(self, values: int, modes: int) -> int:
        """The largest that `find_jacobian` may give, for so many values and modes."""
        sampled = min(self.most_directions, _MOST_ENTRIES / (modes + values))
        return int(min(values, modes, max(self.dense_up_to, sampled)))


_DRAWS_AT_ONCE = 32
_MOST_ENTRIES = 2**27
"""Of the two factors: 1 GB."""
_LEAST_EIGENVALUE = 1e-13
"""Of the largest, in the draws' Gram matrix. Below it is rounding."""


def find_jacobian(linear: Linearisation, about: Members, data: Data, budget: Budget) -> Jacobian:
    """Find the Jacobian (K, M) of the predictions, from as few products as will do.

    Args:
        linear: gives the products.
        about: the one member that it is about.
        data: whose errors decide which directions matter.
        budget: of products.
    """
    if linear.matrix is not None:
        return Jacobian.of(linear.matrix)
    values = len(data.values)
    modes = about.coefficients.shape[1]
    dense_cost = min(budget.transposed_cost * values, modes)
    if dense_cost > budget.dense_up_to:
        changes = _sampled_range(linear, about, data, budget, dense_cost)
        if changes is not None:
            return _within_span(linear, changes, data)
    if dense_cost < modes:
        return Jacobian.of(linear.apply_transposed(np.eye(values)), overwrite=True)
    return Jacobian.of(linear.apply(np.eye(modes)).T, overwrite=True)


def _sampled_range(
    linear: Linearisation, about: Members, data: Data, budget: Budget, dense_cost: int
) -> np.ndarray | None:
    """Changes (n, K) that span the informed directions, or None if the whole matrix costs less."""
    w = about.coefficients[0]
    most = min(budget.most_directions, _MOST_ENTRIES / (len(w) + len(data.values)))
    rng = np.random.default_rng(0)
    changes: list[np.ndarray] = []
    whitened: list[np.ndarray] = []
    gram = np.empty((0, 0))
    while len(gram) < most:
        if budget.transposed_cost * len(gram) >= dense_cost:
            return None
        draws = rng.standard_normal((_DRAWS_AT_ONCE, len(w)))
        if not changes and w.any():  # a step undoes part of w, so its effect must be exact
            draws[0] = w
        changes.append(linear.apply(draws))
        whitened.append(data.whitened(changes[-1]))
        new = np.hstack([whitened[-1] @ each.T for each in whitened])
        before, own = np.split(new, [len(gram)], axis=1)
        lost = (np.trace(own) - np.sum((before @ _orthonormaliser(gram).T) ** 2)) / len(own)
        gram = np.block([[gram, before.T], [before, own]])
        squares = np.maximum(np.linalg.eigvalsh(gram), 0) / len(gram)
        allowed = budget.lost_share * max(informed_directions(np.sqrt(squares)), 1)
        if lost <= allowed + budget.precision**2 * squares.sum():
            break
    # With the residuals in the span, the gradient is exact, and so is the minimum.
    changes[-1][-1] = about.predictions[0] - data.values
    return np.vstack(changes)


def _within_span(linear: Linearisation, changes: np.ndarray, data: Data) -> Jacobian:
    """Project the Jacobian on the span of `changes` (n, K), by the data's own measure."""
    whitened = data.whitened(changes)
    blends = _orthonormaliser(whitened @ whitened.T)
    gradients = linear.apply_transposed(data.whitened_transposed(blends @ whitened))
    return Jacobian.product((blends @ changes).T, gradients)


def _orthonormaliser(gram: np.ndarray) -> np.ndarray:
    """The matrix (r, n) that blends n rows, with this Gram matrix, into orthonormal ones."""
    squares, vectors = np.linalg.eigh(gram)
    real = squares > _LEAST_EIGENVALUE * squares.max(initial=0)
    return (vectors[:, real] / np.sqrt(squares[real])).T

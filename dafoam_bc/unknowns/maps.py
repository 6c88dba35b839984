"""Differentiable maps from coefficients (..., m) to vectors (..., n), and ways to compose them.

The chain rule is written here, once. In a sum or a product, a vector of length 1 stands for a
number that is common to all the entries of the others.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Protocol

import numpy as np

Cells = slice | np.ndarray
ALL_CELLS = slice(None)


class Derivative(NamedTuple):
    """A map about one point. What its products share is computed once, when it is made.

    Attributes:
        value: (n,), at that point.
        tangent: from small steps (k, m) to the changes (k, n) of the value.
        adjoint: its transpose, from gradients (k, n) by the value to gradients (k, m).
    """

    value: np.ndarray
    tangent: Callable[[np.ndarray], np.ndarray]
    adjoint: Callable[[np.ndarray], np.ndarray]


class Map(Protocol):
    """A smooth function of coefficients."""

    def __call__(self, coefficients: np.ndarray, cells: Cells = ALL_CELLS) -> np.ndarray:
        """Its values (..., n). One that makes a field makes it only in these `cells`."""

    def about(self, coefficients: np.ndarray) -> Derivative:
        """Linearise it about coefficients (m,)."""


@dataclass(frozen=True, eq=False)
class Linear:
    """offset + A w, where A is given by its products.

    Attributes:
        apply: from coefficients (..., m) and some cells to A w there.
        transposed: from gradients (k, n) to A' g, (k, m).
        offset: (n,). With one, `apply` must make one value for each cell.
    """

    apply: Callable[[np.ndarray, Cells], np.ndarray]
    transposed: Callable[[np.ndarray], np.ndarray]
    offset: np.ndarray | None = None

    @classmethod
    def of(cls, matrix: np.ndarray, offset: np.ndarray | None = None) -> "Linear":
        """That of a `matrix` (n, m) whose rows are not cells."""
        return cls(lambda w, _: w @ matrix.T, lambda gradients: gradients @ matrix, offset)

    def __call__(self, coefficients: np.ndarray, cells: Cells = ALL_CELLS) -> np.ndarray:
        values = self.apply(coefficients, cells)
        return np.asarray(values if self.offset is None else self.offset[cells] + values)

    def about(self, coefficients: np.ndarray) -> Derivative:
        return Derivative(
            self(coefficients), lambda steps: self.apply(steps, ALL_CELLS), self.transposed
        )


IDENTITY = Linear(lambda coefficients, _: coefficients, lambda gradients: gradients)


@dataclass(frozen=True, eq=False)
class Part:
    """A map of a `share` of the coefficients."""

    inner: Map
    share: slice

    def __call__(self, coefficients: np.ndarray, cells: Cells = ALL_CELLS) -> np.ndarray:
        return self.inner(coefficients[..., self.share], cells)

    def about(self, coefficients: np.ndarray) -> Derivative:
        inner = self.inner.about(coefficients[self.share])

        def tangent(steps: np.ndarray) -> np.ndarray:
            own = steps[:, self.share]
            return inner.tangent(own) if own.any() else np.zeros((len(own), len(inner.value)))

        def adjoint(gradients: np.ndarray) -> np.ndarray:
            found = np.zeros((len(gradients), len(coefficients)))
            found[:, self.share] = inner.adjoint(gradients)
            return found

        return Derivative(inner.value, tangent, adjoint)


@dataclass(frozen=True, eq=False)
class Chain:
    """outer(inner(w))."""

    outer: Map
    inner: Map

    def __call__(self, coefficients: np.ndarray, cells: Cells = ALL_CELLS) -> np.ndarray:
        return self.outer(self.inner(coefficients), cells)

    def about(self, coefficients: np.ndarray) -> Derivative:
        inner = self.inner.about(coefficients)
        outer = self.outer.about(inner.value)
        return Derivative(
            outer.value,
            lambda steps: outer.tangent(inner.tangent(steps)),
            lambda gradients: inner.adjoint(outer.adjoint(gradients)),
        )


@dataclass(frozen=True, eq=False)
class Exp:
    """scale exp(inner(w)), with a `scale` for each cell or none. An overflow is not finite."""

    inner: Map
    scale: np.ndarray | None = None

    def __call__(self, coefficients: np.ndarray, cells: Cells = ALL_CELLS) -> np.ndarray:
        return self._of(self.inner(coefficients, cells), cells)

    def about(self, coefficients: np.ndarray) -> Derivative:
        inner = self.inner.about(coefficients)
        value = self._of(inner.value, ALL_CELLS)
        return Derivative(
            value,
            lambda steps: inner.tangent(steps) * value,
            lambda gradients: _back_through(inner, gradients * value),
        )

    def _of(self, exponents: np.ndarray, cells: Cells) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.exp(exponents)
            return np.asarray(values if self.scale is None else self.scale[cells] * values)


class Sum:
    """That of one map or more."""

    def __init__(self, *terms: Map) -> None:
        self.terms = terms

    def __call__(self, coefficients: np.ndarray, cells: Cells = ALL_CELLS) -> np.ndarray:
        return reduce(np.add, (term(coefficients, cells) for term in self.terms))

    def about(self, coefficients: np.ndarray) -> Derivative:
        terms = [term.about(coefficients) for term in self.terms]
        return Derivative(
            reduce(np.add, (term.value for term in terms)),
            lambda steps: reduce(np.add, (term.tangent(steps) for term in terms)),
            lambda gradients: reduce(np.add, (_back_through(term, gradients) for term in terms)),
        )


@dataclass(frozen=True, eq=False)
class Product:
    """That of two maps, entry by entry."""

    left: Map
    right: Map

    def __call__(self, coefficients: np.ndarray, cells: Cells = ALL_CELLS) -> np.ndarray:
        return self.left(coefficients, cells) * self.right(coefficients, cells)

    def about(self, coefficients: np.ndarray) -> Derivative:
        left = self.left.about(coefficients)
        right = self.right.about(coefficients)

        def tangent(steps: np.ndarray) -> np.ndarray:
            return left.tangent(steps) * right.value + left.value * right.tangent(steps)

        def adjoint(gradients: np.ndarray) -> np.ndarray:
            by_left = _back_through(left, gradients * right.value)
            return by_left + _back_through(right, gradients * left.value)

        return Derivative(left.value * right.value, tangent, adjoint)


class Derivatives:
    """Several named `maps` about the same coefficients (m,). Each is chained to the map `inner`."""

    def __init__(
        self, maps: Mapping[str, Map], coefficients: np.ndarray, inner: Map = IDENTITY
    ) -> None:
        self._inner = inner.about(coefficients)
        self._each = {name: each.about(self._inner.value) for name, each in maps.items()}

    def tangent(self, steps: np.ndarray) -> dict[str, np.ndarray]:
        """The changes of each, (k, n), for small `steps` (k, m)."""
        steps = self._inner.tangent(steps)
        return {name: each.tangent(steps) for name, each in self._each.items()}

    def adjoint(self, gradients: Mapping[str, np.ndarray]) -> np.ndarray:
        """Turn gradients (k, n) by each into gradients (k, m) by the coefficients."""
        parts = (each.adjoint(gradients[name]) for name, each in self._each.items())
        return self._inner.adjoint(reduce(np.add, parts))


def _back_through(derivative: Derivative, gradients: np.ndarray) -> np.ndarray:
    """Its adjoint. A number that is common to all the entries gathers all their gradients."""
    is_common = len(derivative.value) == 1
    return derivative.adjoint(gradients.sum(axis=1, keepdims=True) if is_common else gradients)

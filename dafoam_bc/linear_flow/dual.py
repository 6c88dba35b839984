"""Arrays that carry their exact sparse Jacobian through a calculation.

Each function here also takes plain arrays, and then computes only the value. So one piece of code
gives a residual cheaply, or the residual with its derivatives.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

Array = Any
"""A NumPy array or a `Dual`."""


@dataclass(frozen=True, eq=False)
class Dual:
    """A `value` of any shape. Row i of `jacobian` is the gradient of `value.flat[i]`."""

    value: np.ndarray
    jacobian: sparse.csr_array
    __array_ufunc__ = None  # makes NumPy leave `array * dual` to us

    @classmethod
    def variable(cls, value: np.ndarray, first: int, count: int) -> "Dual":
        """Make `value` the variables from number `first` on, of `count` in all."""
        return cls(value, sparse.eye_array(value.size, count, k=first, format="csr"))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape

    def reshape(self, *shape: int) -> "Dual":
        return Dual(self.value.reshape(shape), self.jacobian)

    def __getitem__(self, index: Any) -> "Dual":
        return Dual(self.value[index], self.jacobian[_places(self)[index].ravel()])

    def __add__(self, other: Array) -> "Dual":
        return _chained(self.value + value_of(other), (self, 1.0), (other, 1.0))

    def __sub__(self, other: Array) -> "Dual":
        return _chained(self.value - value_of(other), (self, 1.0), (other, -1.0))

    def __rsub__(self, other: Array) -> "Dual":
        return _chained(other - self.value, (self, -1.0))

    def __neg__(self) -> "Dual":
        return self * -1.0

    def __mul__(self, other: Array) -> "Dual":
        factor = value_of(other)
        return _chained(self.value * factor, (self, factor), (other, self.value))

    def __truediv__(self, other: Array) -> "Dual":
        return self * other**-1.0

    def __rtruediv__(self, other: Array) -> "Dual":
        return self**-1.0 * other

    def __pow__(self, power: float) -> "Dual":
        return _chained(self.value**power, (self, power * self.value ** (power - 1)))

    def __abs__(self) -> "Dual":
        return self * np.sign(self.value)

    __radd__ = __add__
    __rmul__ = __mul__


def value_of(array: Array) -> np.ndarray:
    return array.value if isinstance(array, Dual) else array


def where(condition: np.ndarray, chosen: Array, other: Array) -> Array:
    """Like `numpy.where`. The derivative is that of the branch taken."""
    value = np.where(condition, value_of(chosen), value_of(other))
    share = np.where(condition, 1.0, 0.0)
    return _chained(value, (chosen, share), (other, 1 - share))


def damped(array: Array, share: Any) -> Array:
    """The same value, with only a `share` of its derivative."""
    return _chained(value_of(array), (array, share))


def clipped(array: Array, low: float, high: float) -> Array:
    value = value_of(array)
    return where((low < value) & (value < high), array, np.clip(value, low, high))


def product(subscripts: str, first: Array, second: Array) -> Array:
    """Like `numpy.einsum` of two operands, in neither of which an index is repeated."""
    value = np.einsum(subscripts, value_of(first), value_of(second))
    *operands, result = subscripts.replace("->", ",").split(",")
    order = result + "".join(sorted(set("".join(operands)) - set(result)))

    def aligned(array: np.ndarray, indices: str) -> np.ndarray:
        present = "".join(index for index in order if index in indices)
        missing = [axis for axis, index in enumerate(order) if index not in indices]
        return np.expand_dims(np.einsum(f"{indices}->{present}", array), missing)

    # The product is linear in each operand, with the other one's entries as the weights.
    terms = [
        _combined(one, aligned(_places(one), own), aligned(value_of(other), others), value.size)
        for one, own, other, others in [
            (first, operands[0], second, operands[1]),
            (second, operands[1], first, operands[0]),
        ]
        if isinstance(one, Dual)
    ]
    return _summed(value, terms)


def dot(first: Array, second: Array) -> Array:
    """The scalar product of each row of two arrays (n, d)."""
    return product("ni,ni->n", first, second)


def length(vectors: Array) -> Array:
    """The length of each row of (n, d). A zero vector gets a tiny one, with no derivative."""
    return (dot(vectors, vectors) + 1e-100) ** 0.5


def mapped(matrix: sparse.csr_array, array: Array, shape: tuple[int, ...]) -> Array:
    """Apply `matrix` to the flattened array, and give the result this shape."""
    value = (matrix @ value_of(array).ravel()).reshape(shape)
    return Dual(value, matrix @ array.jacobian) if isinstance(array, Dual) else value


def joined(*parts: Array) -> Array:
    """Concatenate along the first axis."""
    value = np.concatenate([value_of(part) for part in parts])
    counts = [part.jacobian.shape[1] for part in parts if isinstance(part, Dual)]
    if not counts:
        return value
    blocks = [
        part.jacobian if isinstance(part, Dual) else sparse.csr_array((part.size, counts[0]))
        for part in parts
    ]
    return Dual(value, sparse.vstack(blocks, format="csr"))


def _places(dual: Dual) -> np.ndarray:
    return np.arange(dual.value.size, dtype=np.int32).reshape(dual.shape)


def _combined(dual: Dual, places: np.ndarray, weights: Any, rows: int) -> sparse.csr_array:
    """Sum weighted rows of a Jacobian. Broadcast and flattened, an equal run goes to each row."""
    places, weights = (each.flatten() for each in np.broadcast_arrays(places, weights))
    starts = np.arange(rows + 1, dtype=np.int32) * (len(places) // max(rows, 1))
    mixing = sparse.csr_array((weights, places, starts), (rows, dual.value.size))
    mixing.eliminate_zeros()
    return mixing @ dual.jacobian


def _chained(value: np.ndarray, *arguments: tuple[Array, Any]) -> Array:
    """The chain rule for an elementwise `value`, from each argument and the slope along it."""
    terms = []
    for argument, slope in arguments:
        if not isinstance(argument, Dual):
            continue
        if argument.shape == value.shape and np.ndim(slope) == 0:
            terms.append(argument.jacobian if slope == 1 else argument.jacobian * float(slope))
        else:
            places = np.broadcast_to(_places(argument), value.shape)
            terms.append(_combined(argument, places, slope, value.size))
    return _summed(value, terms)


def _summed(value: np.ndarray, jacobians: list[sparse.csr_array]) -> Array:
    return Dual(value, sum(jacobians[1:], jacobians[0])) if jacobians else value

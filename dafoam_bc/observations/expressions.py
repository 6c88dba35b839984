"""Smooth functions of readings, as lists of steps that can be stored and differentiated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

_INPUTS = "inputs"
_NUMBER = "number"
_SUM = "sum"


class _Rule(NamedTuple):
    """An operation on each element, and its derivatives by each of its `operands`."""

    operands: int
    value: Callable[..., Any]
    slopes: Callable[..., tuple[Any, ...]]


_RULES = {
    "+": _Rule(2, np.add, lambda a, b: (1, 1)),
    "-": _Rule(2, np.subtract, lambda a, b: (1, -1)),
    "*": _Rule(2, np.multiply, lambda a, b: (b, a)),
    "/": _Rule(2, np.divide, lambda a, b: (1 / b, -a / b**2)),
    "^": _Rule(2, np.power, lambda a, b: (b * a ** (b - 1), 0)),  # the power is always a number
    "abs": _Rule(1, np.abs, lambda a: (np.sign(a),)),
}


class Step(NamedTuple):
    """An operation. A number is its `first`; inputs run from the `first` to before the `second`."""

    name: str
    first: float = 0
    second: float = 0


@dataclass(frozen=True)
class Expression:
    """Its `steps` work on a stack of vectors, so each comes after its operands.

    The two operands of a step have one length, unless one of them is a number.
    """

    steps: tuple[Step, ...]

    @classmethod
    def inputs(cls, start: int, count: int = 1) -> "Expression":
        return cls((Step(_INPUTS, start, start + count),))

    @classmethod
    def number(cls, value: float) -> "Expression":
        return cls((Step(_NUMBER, value),))

    def _then(self, name: str, *others: "Expression") -> "Expression":
        return Expression((*self.steps, *(step for e in others for step in e.steps), Step(name)))

    def __add__(self, other: "Expression") -> "Expression":
        return self._then("+", other)

    def __sub__(self, other: "Expression") -> "Expression":
        return self._then("-", other)

    def __mul__(self, other: "Expression") -> "Expression":
        return self._then("*", other)

    def __truediv__(self, other: "Expression") -> "Expression":
        return self._then("/", other)

    def __pow__(self, power: float) -> "Expression":
        return self._then("^", Expression.number(power))

    def __abs__(self) -> "Expression":
        return self._then("abs")

    def sum(self) -> "Expression":
        return self._then(_SUM)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """Its values (outputs,) for `inputs` (n,), with NaN where it has none."""
        values = self._evaluated(inputs, None)[0]
        return np.where(np.isfinite(values), values, np.nan)

    def jacobian(self, inputs: np.ndarray) -> sparse.csr_array:
        """Their derivatives (outputs, n). One that is not finite, as at a root of 0, is 0."""
        found = self._evaluated(inputs, sparse.eye_array(len(inputs), format="csr"))[1]
        found.data[~np.isfinite(found.data)] = 0
        return found

    @np.errstate(all="ignore")
    def _evaluated(self, inputs: np.ndarray, seeds: Any) -> tuple[np.ndarray, Any]:
        """The values and, if `seeds` has the inputs' derivatives, theirs. A number's are None."""
        stack: list[tuple[np.ndarray, Any]] = []
        for name, first, second in self.steps:
            if name == _NUMBER:
                stack.append((np.array([first], float), None))
            elif name == _INPUTS:
                own = slice(int(first), int(second))
                stack.append((inputs[own], None if seeds is None else seeds[own]))
            elif name == _SUM:
                values, slopes = stack.pop()
                ones = np.ones((1, len(values)))
                summed = None if slopes is None else sparse.csr_array(ones) @ slopes
                stack.append((ones @ values, summed))
            else:
                rule = _RULES[name]
                stack[-rule.operands :] = [_applied(rule, stack[-rule.operands :])]
        return stack.pop()

    def arrays(self) -> dict[str, np.ndarray]:
        """As plain arrays, for `from_arrays`."""
        names, *numbers = zip(*self.steps, strict=True)
        return {"steps": np.array(names), "numbers": np.array(numbers, float).T}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Expression":
        steps = zip(arrays["steps"].tolist(), arrays["numbers"].tolist(), strict=True)
        return cls(tuple(Step(name, *numbers) for name, numbers in steps))


def half_square(start: int, count: int) -> Expression:
    """|U|^2 / 2 of `count` vectors, whose inputs from `start` on are every x, every y, every z."""
    x, y, z = (Expression.inputs(start + axis * count, count) for axis in range(3))
    return (x**2 + y**2 + z**2) / Expression.number(2)


def _applied(rule: _Rule, operands: list[tuple[np.ndarray, Any]]) -> tuple[np.ndarray, Any]:
    """One step of the chain rule."""
    values, derivatives = zip(*operands, strict=True)
    result = rule.value(*values)
    terms = [
        sparse.diags_array(slope * np.ones(len(result)), format="csr") @ derivative
        for slope, derivative in zip(rule.slopes(*values), derivatives, strict=True)
        if derivative is not None
    ]
    return result, sum(terms[1:], terms[0]) if terms else None

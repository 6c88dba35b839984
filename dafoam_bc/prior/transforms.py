"""The function G that makes a field G(delta) out of the Gaussian process delta."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Transform:
    """An invertible, differentiable function, applied to each value of an array."""

    forward: Function
    inverse: Function
    derivative: Function


class Identity(Transform):
    """G(delta) = delta: a Gaussian field."""

    def __init__(self) -> None:
        super().__init__(np.asarray, np.asarray, np.ones_like)


class Lognormal(Transform):
    """G(delta) = exp(delta): a positive field with median 1, to multiply a baseline by."""

    def __init__(self) -> None:
        super().__init__(np.exp, np.log, np.exp)

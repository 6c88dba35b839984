"""The answer of an inversion, in the same form for every method."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dafoam_bc.inversion.terms import Scales

Sample = TypeVar("Sample")
BAND = 1.645
"""Standard deviations each side of the mean that hold 90% of a normal distribution."""


class Moments(NamedTuple):
    """A mean and a standard deviation over the posterior's samples."""

    mean: np.ndarray
    std: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        """Take them over the first axis of `values` (members, ...)."""
        return cls(values.mean(axis=0), values.std(axis=0, ddof=1))


class Widening(NamedTuple):
    """Factors on the standard deviations of the whole prior, and of all the values' errors."""

    prior: float = 1.0
    noise: float = 1.0


@dataclass(frozen=True)
class Posterior:
    """Samples of the coefficients, and one estimate of them.

    A sample need not have been solved: a method may draw it, and work out the rest linearly.

    Attributes:
        coefficients: the samples, (members, M).
        predictions: those of each sample, (members, K).
        iterations: the updates that were made.
        converged: whether the method reached its answer.
        stalled: whether it stopped short of that, as its steps no longer helped.
        widening: ones, as `invert` takes the prior and the errors as they are stated.
        error_scales: what a study's run has made of them, term by term.
        estimate: the method's best coefficients, (M,). By default, the samples' mean.
        solutions: the model's whole solution for each sample, as a vector: in a run, its flow.
            They may be read, or made, only when asked for.
    """

    coefficients: np.ndarray
    predictions: np.ndarray
    iterations: int
    converged: bool
    _: KW_ONLY
    stalled: bool = False
    widening: Widening = Widening()
    error_scales: Scales | None = None
    estimate: np.ndarray = None  # type: ignore[assignment]
    solutions: Sequence[np.ndarray] = field(default=(), repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.estimate is None:
            object.__setattr__(self, "estimate", np.mean(self.coefficients, axis=0))

    def moments(self, quantity: Callable[[np.ndarray], np.ndarray]) -> Moments:
        """The mean and standard deviation of a field or number that the coefficients make.

        Args:
            quantity: from coefficients (members, M) to values (members, ...), such as a
                `RandomField`'s `realise`.
        """
        return Moments.of(quantity(self.coefficients))


def streamed_moments(
    samples: Iterable[Sample], *quantities: Callable[[Sample], np.ndarray]
) -> list[Moments]:
    """Take the moments of each quantity, holding one of the samples at a time.

    Args:
        samples: at least two.
        quantities: each makes an array of one sample, always of the same shape.
    """
    # Welford's update: after n values, squares = the sum of (value - mean)^2.
    means: list[Any] = [0.0] * len(quantities)
    squares: list[Any] = [0.0] * len(quantities)
    for n, sample in enumerate(samples, 1):
        for index, quantity in enumerate(quantities):
            gap = quantity(sample) - means[index]
            means[index] = means[index] + gap / n
            squares[index] = squares[index] + gap**2 * (n - 1) / n
    return [
        Moments(mean, np.sqrt(square / (n - 1)))
        for mean, square in zip(means, squares, strict=True)
    ]

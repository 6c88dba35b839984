"""What a method of inversion consists of, and the list of them."""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.model import ForwardModel, Members
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.inversion.sampling import Draws

METHODS = {
    "enrml": "dafoam_bc.inversion.ensemble.enrml:METHOD",
    "esmda": "dafoam_bc.inversion.ensemble.esmda:METHOD",
    "enkf": "dafoam_bc.inversion.ensemble.enkf:METHOD",
    "gauss-newton": "dafoam_bc.inversion.newton.gauss_newton:METHOD",
}
"""Where each `Method` is. A line here offers it to `invert()` and to study files."""
DEFAULT_METHOD = "enrml"
"""For a study that names none. It works on any model."""
QUICKEST_METHOD = "gauss-newton"
"""For a model that can be linearised."""


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """The user's choices. `members` is how many samples the posterior is to have.

    A `start` is a state that was reached on other data. The first iteration then solves its
    coefficients in place of the prior's. A method that linearises makes its samples of any `draws`.
    """

    members: int
    max_iterations: int
    seed: int
    start: "State | None" = None
    draws: Draws | None = None


@dataclass(frozen=True, eq=False)
class State:
    """All that a method needs to go on. A run saves it after every iteration.

    Attributes:
        iteration: the one just done, counted from 0.
        converged: whether the method has reached its answer.
        kept: the solves that the method still needs. The model may forget all others.
        memory: any arrays of the method's own.
        figures: how the iteration went, for a run's history. They are not handed back.
        stalled_under: if its steps have stopped helping, the `max_iterations` of then; else 0. With
            a higher limit the method is asked to try again.
        anchor: an earlier solve whose derivatives the method reuses. The model keeps it too.
    """

    iteration: int
    converged: bool
    kept: Members
    memory: Mapping[str, np.ndarray] = field(default_factory=dict)
    figures: Mapping[str, float] = field(default_factory=dict)
    stalled_under: int = 0
    anchor: Members | None = None

    @property
    def needed(self) -> list[Members]:
        """The solves that the model must keep."""
        return [self.kept, self.anchor] if self.anchor else [self.kept]

    def is_last(self, max_iterations: int) -> bool:
        return self.converged or max(self.iteration, self.stalled_under) >= max_iterations


class LinearFit(NamedTuple):
    """The model as predictions + jacobian (w - coefficients), near a posterior."""

    coefficients: np.ndarray
    predictions: np.ndarray
    jacobian: Jacobian


@dataclass(frozen=True)
class Method:
    """A way from a model and data to a posterior.

    Attributes:
        step: does one iteration, from the last state or from None. Its random numbers must come
            from the seed and the iteration alone, so that a resumed run gives the same result.
        posterior: reads the answer so far from a state, without solving anything.
        calibrated: whether the spread of its samples is meant as an error bar.
        linearises: whether it solves one member at a time, and takes the rest from `linearise`.
        linear_fit: reads one from a state, if it can, to tell how unseen data would be predicted.
    """

    step: Callable[[ForwardModel, Data, State | None, MethodOptions], State]
    posterior: Callable[[ForwardModel, Data, State, MethodOptions], Posterior]
    calibrated: bool = True
    linearises: bool = False
    linear_fit: Callable[[ForwardModel, Data, State], LinearFit | None] = lambda *_: None


def method_named(name: str) -> Method:
    """Look up one of `METHODS`, or raise a ValueError that lists them."""
    if name not in METHODS:
        raise ValueError(f"unknown method {name!r}: choose from {', '.join(METHODS)}")
    return pkgutil.resolve_name(METHODS[name])

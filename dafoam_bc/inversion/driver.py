"""The iteration that all methods share. The caller runs the model."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields

import numpy as np
from numpy.typing import ArrayLike

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.ensemble.enkf import enkf
from dafoam_bc.inversion.ensemble.enrml import enrml
from dafoam_bc.inversion.ensemble.esmda import esmda
from dafoam_bc.inversion.ensemble.sampling import standard_ensemble
from dafoam_bc.inversion.ensemble.update import Memory, Round, Update

METHODS: dict[str, Update] = {"enrml": enrml, "esmda": esmda, "enkf": enkf}
DEFAULT_METHOD = "enrml"
_WILD = 100


@dataclass(frozen=True)
class State:
    """All that is needed to go on after `rounds` ensembles have been solved."""

    rounds: int
    proposal: np.ndarray
    inflation: float
    converged: bool
    coefficients: np.ndarray
    predictions: np.ndarray
    solved_in: np.ndarray
    """The round that each member's coefficients and predictions are from, or -1."""
    memory: Memory = field(default_factory=dict)

    @property
    def good(self) -> np.ndarray:
        return self.solved_in >= 0

    def arrays(self) -> dict[str, np.ndarray]:
        own = {key: np.asarray(value) for key, value in vars(self).items() if key != "memory"}
        return own | {f"memory_{key}": value for key, value in self.memory.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "State":
        own = {f.name: arrays[f.name] for f in fields(cls) if f.name != "memory"}
        memory = {
            k.removeprefix("memory_"): v for k, v in arrays.items() if k.startswith("memory_")
        }
        plain = {key: value if value.ndim else value.item() for key, value in own.items()}
        return cls(**plain, memory=memory)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Inversion:
    data: Data
    variances: np.ndarray
    method: str
    members: int
    max_iterations: int
    seed: int

    def start(self, inflation: float = 1.0) -> State:
        rng = np.random.default_rng([self.seed, 0])
        first = standard_ensemble(rng, self.members, len(self.variances))
        blank = np.full((self.members, len(self.data.values)), np.nan)
        return State(0, first, inflation, False, first, blank, np.full(self.members, -1))

    def finished(self, state: State) -> bool:
        return state.converged or state.rounds > self.max_iterations

    def usable(self, predictions: np.ndarray) -> np.ndarray:
        """Members that were solved, and are not wildly far from the rest."""
        good = np.isfinite(predictions).all(axis=1)
        if np.count_nonzero(good) > 2:
            with np.errstate(over="ignore"):
                offsets = (
                    predictions[good] - np.median(predictions[good], axis=0)
                ) / self.data.sigma
            distance = np.abs(offsets).max(axis=1)
            good[good] = distance <= _WILD * max(np.median(distance), 1)
        return good

    def advance(self, state: State, predictions: np.ndarray) -> State:
        """Take in the predictions for `state.proposal`, with rows of NaN for failures."""
        good = self.usable(predictions)
        if np.count_nonzero(good) < 2:
            raise RuntimeError("fewer than two members were solved, so there can be no update")
        residuals = self.data.residuals(np.where(good[:, None], predictions, np.nan))
        rng = np.random.default_rng([self.seed, state.rounds + 1])
        solved = Round(
            state.proposal, residuals, good, state.rounds, self.max_iterations, self.variances, rng
        )
        step = METHODS[self.method](solved, state.memory)
        stay = np.zeros_like(good) if step.declined is None else step.declined
        return State(
            state.rounds + 1,
            step.proposal,
            float(step.inflation),
            step.converged,
            np.where(stay[:, None], state.coefficients, state.proposal),
            np.where(stay[:, None], state.predictions, predictions),
            np.where(stay, state.solved_in, np.where(good, state.rounds, -1)),
            step.memory,
        )


@dataclass(frozen=True)
class Posterior:
    coefficients: np.ndarray
    """Shape (members, M)."""
    predictions: np.ndarray
    """Shape (members, K)."""
    iterations: int
    converged: bool


def invert(
    forward: Callable[[np.ndarray], ArrayLike],
    modes: int | ArrayLike,
    values: ArrayLike,
    error: ArrayLike,
    *,
    method: str = DEFAULT_METHOD,
    members: int = 50,
    max_iterations: int = 10,
    seed: int = 0,
    executor: Executor | None = None,
) -> Posterior:
    """The posterior of standard normal coefficients, given measurements.

    Args:
        forward: one member's coefficients (M,) in, its predictions (K,) out. NaN is a failure.
        modes: M, or better a field's `variances` (M,), which say which modes matter most.
        values: the measurements, (K,).
        error: their standard deviations, one or (K,), or their covariance, (K, K).
        method: "enrml", "esmda" or "enkf".
        executor: runs the members; by default they run one after another.
    """
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}: choose from {', '.join(METHODS)}")
    if members < 2 or max_iterations < 1:
        raise ValueError("an inversion needs at least two members and one iteration")
    variances = np.ones(modes) if isinstance(modes, int | np.integer) else np.asarray(modes, float)
    inversion = Inversion(Data(values, error), variances, method, members, max_iterations, seed)
    state = inversion.start()
    while not inversion.finished(state):
        rows = (executor.map if executor else map)(forward, state.proposal)
        predictions = np.empty_like(state.predictions)
        for member, row in enumerate(rows):
            predictions[member] = row
        state = inversion.advance(state, predictions)
    good = state.good
    return Posterior(
        state.coefficients[good], state.predictions[good], state.rounds - 1, state.converged
    )

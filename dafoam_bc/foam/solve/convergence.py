"""Where a solve is heading, and how sure that is, from the flows that it writes on its way.

Residuals will not do: a warm start meets them at once while the flow still moves, and in one
dimension they are rounding noise. The limit comes from reduced-rank extrapolation, and its error
from how much the limit still moves at the probes.

A flow round a bluff body may never settle. Its mean over the latest checks then stands in for the
limit, with the size of its wandering as the error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np

from dafoam_bc.mesh.flow import Flow

_FLOWS_KEPT = 8
"""Extrapolation from n flows removes n - 2 slow modes. More would only add rounding."""
_LEAST_SINGULAR = 1e-13
"""Of the largest: below it, the normal equations of the extrapolation are rounding."""
_SAFETY = 3.0
"""The error over the latest change in the limit: the sum of changes that each fall by a quarter."""
_CHECKS_BEFORE_VERDICT = 4
"""The third check gives the first extrapolation, and the fourth shows how it moves."""
_CHECKS_PER_DOUBLING = 24
"""After so many checks they are spaced twice as widely, so that long solves cost few."""
_LONGEST_DECAY = 10
"""In checks. A mode that decays more slowly changes too little between them to be seen."""
_AT_REST = 1e-12
"""A relative change in U for each step that is rounding alone."""
_STEPS_BEFORE_STALLING = 400
"""Before that, the first transients of a sound solve can look like wandering."""
_STALLED = 0.8
"""A flow has stalled if its rate of change keeps this share while the steps double."""
_STALLED_CIRCLING = 0.35
"""Likewise for one that goes round in circles. It seems to halve its rate, merely because the
checks get twice as far apart."""
_FLOWS_AVERAGED = 6
"""At the least, from the last two thirds of the steps. Fewer may all be in one phase."""
_STILL_CIRCLING = 0.7
"""The share of its rate of change that a wandering flow keeps while the steps double."""
Expectation = Literal["settling", "solved", "wandering"]
"""Of a solve: nothing special; that it begins solved; that it will wander as its baseline does."""
_CIRCLING = 2.0
"""The drift of a flow that circles is under so many times its scatter. A steady drift gives 3."""
_STANDING: dict[Expectation, float] = {"settling": 0.0, "solved": 1.5, "wandering": 1 / 3}
"""Likewise for one whose mean stands. After a change of nut, a slow drift may hide in it."""


class Limit(NamedTuple):
    """A guess at the converged flow, with its error at each probe and in U relative to its norm."""

    flow: Flow
    probe_error: np.ndarray
    field_error: float
    is_mean: bool = False


def extrapolate(flows: Sequence[Flow]) -> Flow:
    """Blend equally spaced flows into the one whose next change in U would be least."""
    if len(flows) < 3:
        return flows[-1]
    # Minimise |sum_i g_i (U_(i+1) - U_i)| with sum_i g_i = 1. The limit is sum_i g_i flow_(i+1).
    changes = np.diff([flow.U.ravel() for flow in flows], axis=0)
    others = changes[:-1] - changes[-1]
    g = np.linalg.lstsq(others @ others.T, -others @ changes[-1], rcond=_LEAST_SINGULAR)[0]
    last = flows[-1]
    earlier = np.array([flow.vector for flow in flows[1:-1]])
    return Flow(last.vector + g @ (earlier - last.vector), last.cell_count)


def _mean(flows: Sequence[Flow]) -> Flow:
    return Flow(reduce(np.add, (flow.vector for flow in flows)) / len(flows), flows[0].cell_count)


def _distance(flow: Flow, other: Flow) -> float:
    return float(np.linalg.norm(flow.U - other.U))


@dataclass
class Convergence:
    """Follows one solve. Give it the flow at each step that it `wants`.

    Attributes:
        measure: from a flow to the values at the probes.
        check_every: steps between checks. It doubles as the solve goes on.
        expected: with "settling", no wandering is looked for in the first few hundred steps.
    """

    measure: Callable[[Flow], np.ndarray]
    check_every: int
    expected: Expectation = "settling"
    _flows: dict[int, Flow] = field(default_factory=dict)
    _limits: list[tuple[Flow, np.ndarray]] = field(default_factory=list)
    _decays: list[float] = field(default_factory=list)
    _rates: dict[int, float] = field(default_factory=dict)

    def wants(self, step: int) -> bool:
        return step % self.check_every == 0

    def add(self, step: int, flow: Flow) -> None:
        """Take in the flow after `step` steps, and extrapolate anew."""
        if self._flows:
            last = max(self._flows)
            self._rates[step] = _distance(flow, self._flows[last]) / (step - last)
        self._flows[step] = flow
        limit = extrapolate(list(self._flows.values()))
        self._limits = [*self._limits[1 - _CHECKS_BEFORE_VERDICT :], (limit, self.measure(limit))]

        # For a mode that decays as exp(-step / n), n = distance left / rate of change.
        moving = self._rates.get(step, 0) > _AT_REST * np.linalg.norm(flow.U)
        self._decays.append(_distance(limit, flow) / self._rates[step] if moving else 0.0)
        late = step >= _CHECKS_PER_DOUBLING * self.check_every
        if (late or self._too_slow_to_see) and step % (2 * self.check_every) == 0:
            self._limits = self._limits[-2:] if self._too_slow_to_see else self._limits
            self.check_every *= 2
        kept = [each for each in self._flows if self.wants(each)][-_FLOWS_KEPT:]
        self._flows = {each: self._flows[each] for each in kept}

    @property
    def _too_slow_to_see(self) -> bool:
        return self._decays[-1] > _LONGEST_DECAY * self.check_every

    @property
    def decay_steps(self) -> float:
        """The steps that the slowest mode takes to fall by a factor e."""
        return float(np.median(self._decays[-3:]))

    @property
    def limit(self) -> Limit:
        """The extrapolated limit, or the mean of a flow that wanders."""
        if (self.expected == "wandering" or self.stalled) and self._drifts_under(_CIRCLING):
            return self._averaged
        return self._extrapolated

    @property
    def stalled(self) -> bool:
        """Whether more steps would gain nothing, as the flow is a little unsteady."""
        if self._rate_kept > _STILL_CIRCLING and self._drifts_under(_STANDING[self.expected]):
            return True
        if max(self._flows) < _STEPS_BEFORE_STALLING:
            return False
        flows = list(self._flows.values())
        circling = _distance(flows[0], flows[-1]) < sum(map(_distance, flows, flows[1:])) / 2
        return self._rate_kept > (_STALLED_CIRCLING if circling else _STALLED)

    @property
    def _extrapolated(self) -> Limit:
        now, new = self._limits[-1]
        if self._too_slow_to_see or len(self._limits) < _CHECKS_BEFORE_VERDICT:
            return Limit(now, np.full_like(new, np.inf), np.inf)
        (_, older), (before, old) = self._limits[-3:-1]
        # The change before the last counts too, as a probe can stand still once by chance.
        probes = np.maximum(np.abs(new - old), np.abs(old - older) / 2)
        change = _distance(now, before) / (np.linalg.norm(now.U) or 1)
        return Limit(now, _SAFETY * probes, _SAFETY * float(change))

    @property
    def _window(self) -> list[Flow]:
        """The flows to be averaged."""
        last = max(self._flows)
        return [flow for step, flow in self._flows.items() if 3 * step > last]

    @property
    def _averaged(self) -> Limit:
        """The error is the flows' scatter or, if that is more, what a drift may still add."""
        flows = self._window
        mean = _mean(flows)
        half = len(flows) // 2
        readings = np.array([self.measure(flow) for flow in flows])
        drifts = np.abs(readings[half:].mean(axis=0) - readings[:half].mean(axis=0))
        scatter, drift = self._scatter_and_drift
        return Limit(
            mean,
            np.maximum(readings.std(axis=0, ddof=1), drifts),
            max(scatter, drift) / float(np.linalg.norm(mean.U) or 1),
            is_mean=True,
        )

    @property
    def _scatter_and_drift(self) -> tuple[float, float]:
        """How far U strays from the mean of its half of the window, and those from each other."""
        flows = self._window
        halves = flows[: len(flows) // 2], flows[len(flows) // 2 :]
        means = [_mean(half) for half in halves]
        squares = sum(
            _distance(flow, mean) ** 2
            for half, mean in zip(halves, means, strict=True)
            for flow in half
        )
        return (squares / (len(flows) - 2)) ** 0.5, _distance(*means)

    def _drifts_under(self, scatters: float) -> bool:
        if not scatters or len(self._window) < _FLOWS_AVERAGED:
            return False
        scatter, drift = self._scatter_and_drift
        return drift < scatters * scatter

    @property
    def _rate_kept(self) -> float:
        """The rate of change in the last half of the steps, over that in the quarter before."""
        step = max(self._flows)
        late = [rate for each, rate in self._rates.items() if each > step / 2]
        early = [rate for each, rate in self._rates.items() if step / 4 < each <= step / 2]
        return float(np.mean(late) / np.mean(early)) if any(early) else 0.0

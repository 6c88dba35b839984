"""Where a solve is heading, and how sure that is, from the flows that it writes on its way.

Residuals will not do: a warm start meets them at once while the flow still moves, and in one
dimension they are rounding noise. The limit comes from reduced-rank extrapolation, and its error
from how much the limit still moves at the probes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

WINDOW = 8
SAFETY = 3.0
_FIRST_VERDICT = 4
_LOOKS_PER_DOUBLING = 24
_LAG_IN_LOOKS = 10
_PATIENCE = 400


def extrapolate(flows: np.ndarray, size: int) -> np.ndarray:
    """The blend of `flows` (looks, length) whose next change, in `[:size]`, would be least."""
    if len(flows) < 3:
        return flows[-1]
    changes = np.diff(flows[:, :size], axis=0)
    others = changes[:-1] - changes[-1]
    weights = np.linalg.lstsq(others @ others.T, -others @ changes[-1], rcond=1e-13)[0]
    return flows[-1] + weights @ (flows[1:-1] - flows[-1])


@dataclass
class Convergence:
    """Takes a flow at each step that `wants` asks for. `size` is the length of U in a flow."""

    measure: Callable[[np.ndarray], np.ndarray]
    size: int
    interval: int
    flows: dict[int, np.ndarray] = field(default_factory=dict)
    _limits: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    _lags: list[float] = field(default_factory=list)
    _speeds: dict[int, float] = field(default_factory=dict)

    def wants(self, step: int) -> bool:
        return step % self.interval == 0

    def add(self, step: int, flow: np.ndarray) -> None:
        if self.flows:
            last = max(self.flows)
            self._speeds[step] = self._distance(flow, self.flows[last]) / (step - last)
        self.flows[step] = flow
        limit = extrapolate(np.array(list(self.flows.values())), self.size)
        self._limits = [*self._limits[1 - _FIRST_VERDICT :], (limit, self.measure(limit))]

        # Looks must be far enough apart to see the slowest mode, or its drift passes for rest.
        moving = self._speeds.get(step, 0) > 1e-12 * np.linalg.norm(flow[: self.size])
        self._lags.append(self._distance(limit, flow) / self._speeds[step] if moving else 0.0)
        late = step >= _LOOKS_PER_DOUBLING * self.interval
        if (late or self._slow) and step % (2 * self.interval) == 0:
            self._limits = self._limits[-2:] if self._slow else self._limits
            self.interval *= 2
        kept = [look for look in self.flows if self.wants(look)][-WINDOW:]
        self.flows = {look: self.flows[look] for look in kept}

    def _distance(self, flow: np.ndarray, other: np.ndarray) -> float:
        return float(np.linalg.norm(flow[: self.size] - other[: self.size]))

    @property
    def _slow(self) -> bool:
        return self._lags[-1] > _LAG_IN_LOOKS * self.interval

    @property
    def lag(self) -> float:
        """The steps that the slowest mode takes to fall by a factor e."""
        return float(np.median(self._lags[-3:]))

    @property
    def limit(self) -> np.ndarray:
        return self._limits[-1][0]

    @property
    def errors(self) -> tuple[np.ndarray, float]:
        """The limit's error at each probe, and in the whole of U relative to its norm."""
        if self._slow or len(self._limits) < _FIRST_VERDICT:
            return np.full_like(self._limits[-1][1], np.inf), np.inf
        (_, older), (before, old), (now, new) = self._limits[-3:]
        probes = np.maximum(np.abs(new - old), np.abs(old - older) / 2)
        change = np.linalg.norm((now - before)[: self.size])
        return SAFETY * probes, SAFETY * float(change / (np.linalg.norm(now[: self.size]) or 1))

    @property
    def stalled(self) -> bool:
        """Whether the flow has stopped slowing down, as one that is a little unsteady does."""
        step = max(self._speeds, default=0)
        late = [speed for look, speed in self._speeds.items() if look > step / 2]
        early = [speed for look, speed in self._speeds.items() if step / 4 < look <= step / 2]
        if step < _PATIENCE or not early:
            return False
        # A flow that goes round in circles seems to slow down as the looks get further apart.
        flows = list(self.flows.values())
        path = sum(map(self._distance, flows, flows[1:]))
        circling = self._distance(flows[0], flows[-1]) < path / 2
        return bool(np.mean(late) > (0.35 if circling else 0.8) * np.mean(early))

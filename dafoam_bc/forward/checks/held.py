"""Real solves for a case whose linearisation holds some of its sources or conditions fixed.

What is held may go with the inflow's speed, as a turbine's thrust does. So one solve at another
speed measures what the linearisation misses of that. A second, of a small sample of all the other
coefficients, tests the rest.
"""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.files import read_arrays, write_arrays
from dafoam_bc.forward.linear import FoamLinearisation, LinearSetup, SpeedResponse
from dafoam_bc.forward.pool import SolverPool
from dafoam_bc.forward.records import BASELINE, SolveRequest, SolveResult
from dafoam_bc.forward.starts import write_each_start
from dafoam_bc.forward.tuning import Tuning
from dafoam_bc.mesh.flow import Flow

_SAMPLE_SIZE = 0.3
"""In standard deviations of the prior: well above the solver's error, yet nearly linear."""
_LEAST_EFFECT = 5e-4
"""Of U. No solve of a run resolves less, so a smaller effect is judged by this."""
_LIKELY_ERROR = 1 / 3
"""Of the error that a solve owns to, which is a bound."""
_SAMPLE = "held-sample"
_FASTER = "held-faster"
_CENTRE = "held-centre"
_TITLE = "Testing what is held"


@dataclass(frozen=True)
class HeldEffects:
    """What the solves showed.

    Attributes:
        mismatch: the share of the sample's effect that was mispredicted: in U or at the probes,
            whichever is more. None if it could not be solved.
        response: what to add to the linearisation, if the speed is inferred.
    """

    mismatch: float | None
    response: SpeedResponse | None


def held_effects(pool: SolverPool, tuning: Tuning, setup: LinearSetup) -> HeldEffects:
    """Make the solves about the baseline, unless what they showed is stored."""
    if not pool.work.held.exists():
        measured = _measured(pool, tuning, setup)
        pool.ledger.save()
        write_arrays(pool.work.held, measured)
    stored = read_arrays(pool.work.held)
    mismatch = float(stored["mismatch"]) if "mismatch" in stored else None
    if "response" not in stored:
        return HeldEffects(mismatch, None)
    return HeldEffects(mismatch, SpeedResponse(int(stored["column"]), stored["response"]))


def _measured(pool: SolverPool, tuning: Tuning, setup: LinearSetup) -> dict[str, np.ndarray]:
    origin = setup.unknowns.at_baseline
    column = setup.unknowns.speed_column
    is_speed = np.arange(len(origin)) == column
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(origin))
    members = {_SAMPLE: origin + np.where(is_speed, 0.0, _SAMPLE_SIZE * signs)}
    if column is not None:
        members[_FASTER] = origin + np.where(is_speed, 1.0, 0.0)

    attempts = tuning.careful_attempts(0.0)
    centre = None
    if setup.unknowns.nut.mean.any():  # known values of nut have moved the origin off the baseline
        (centre,) = pool.solve([SolveRequest(_CENTRE, origin, attempts)], _TITLE)
        if not centre.solved:
            return {}
    about = pool.flow(_CENTRE if centre else BASELINE)
    linear = FoamLinearisation(setup, origin, about)
    predicted = list(linear.starts(np.array(list(members.values()))))
    linear.close()
    starts = (flow.vector for flow in predicted)
    write_each_start(pool.work.starts, len(members), pool.frozen.flow_size, starts)
    requests = [
        SolveRequest(label, coefficients, attempts, row)
        for row, (label, coefficients) in enumerate(members.items())
    ]
    found = {}
    for result, guess in zip(pool.solve(requests, _TITLE), predicted, strict=True):
        if not result.solved:
            continue
        before = centre or _baseline_like(pool, tuning, result)
        change = _Change(pool, before, result, guess.in_cells - about.in_cells)
        if result.label == _SAMPLE:
            at_probes = change.mismatch_at_probes(setup, members[_SAMPLE], tuning.sigma)
            found["mismatch"] = np.array(max(change.mismatch_of_U(), at_probes))
        else:
            found |= {"column": np.array(column), "response": change.missed_beyond_noise()}
    return found


def _baseline_like(pool: SolverPool, tuning: Tuning, result: SolveResult) -> SolveResult:
    """The baseline as solved with the same relaxation, as each converges to a flow of its own."""
    labels = [t.labels[0] for t in tuning.trials if t.relaxation.name == result.relaxation]
    baseline = pool.work.result([*labels, BASELINE][0])
    assert baseline is not None
    return baseline


class _Change:
    """That from one solve to another, beside the `predicted` one in `Flow.in_cells`."""

    def __init__(
        self, pool: SolverPool, before: SolveResult, after: SolveResult, predicted: np.ndarray
    ) -> None:
        self._before = before
        self._after = after
        start = pool.flow(before.label)
        cells = start.cell_count
        self._solved = Flow(pool.flow(after.label).in_cells - start.in_cells, cells)
        self._missed = Flow(self._solved.in_cells - predicted, cells)
        self._guess = Flow(start.in_cells + predicted, cells)
        self._noise = np.hypot(before.field_error, after.field_error) * np.linalg.norm(start.U)

    def mismatch_of_U(self) -> float:
        least = _LEAST_EFFECT * np.linalg.norm(self._guess.U)
        effect = np.maximum(np.linalg.norm(self._solved.U), least)
        return _share(self._missed.U, self._noise, effect)

    def mismatch_at_probes(
        self, setup: LinearSetup, coefficients: np.ndarray, sigma: np.ndarray
    ) -> float:
        """In `sigma` (K,). Probes that the prior moves by under one sigma are judged by that."""
        operator = setup.operator.under(setup.unknowns.conditions(coefficients))
        missed = (self._after.predictions - operator(self._guess)) / sigma
        noise = np.hypot(self._before.probe_error, self._after.probe_error) / sigma
        solved = (self._after.predictions - self._before.predictions) / sigma
        effect = np.maximum(np.linalg.norm(solved), _SAMPLE_SIZE)
        return _share(missed, np.linalg.norm(noise), effect)

    def missed_beyond_noise(self) -> np.ndarray:
        """What was missed (4 cells,), shrunk by the share of it that the solves' errors explain."""
        size = np.linalg.norm(self._missed.U)
        return self._missed.in_cells * _share(self._missed.U, self._noise, size) ** 2


def _share(missed: np.ndarray, noise: float | np.floating, whole: float | np.floating) -> float:
    """The norm of `missed`, less what the solves' `noise` explains, over the `whole`."""
    beyond = np.sqrt(max(np.sum(missed**2) - (_LIKELY_ERROR * noise) ** 2, 0.0))
    return float(beyond / whole) if whole else 0.0

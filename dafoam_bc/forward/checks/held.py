"""Testing and correcting, by real solves, a linearisation that holds some things fixed.

1. A small sample of the prior is solved, and compared with its prediction.
2. If that is poor, the sample shows how held sources answer to the flow in their cells. A second
   sample then tests the equations with and without that answer, and the better ones are kept.
3. What is held may also go with the inflow's speed, as a turbine's thrust does. A solve at another
   speed measures what the equations miss of that.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dafoam_bc.files import read_arrays, write_arrays
from dafoam_bc.forward.checks.changes import SolvedChange
from dafoam_bc.forward.checks.reaction import secant_drag, with_drag
from dafoam_bc.forward.linear import FoamLinearisation, LinearSetup, SpeedResponse
from dafoam_bc.forward.pool import SolverPool
from dafoam_bc.forward.records import BASELINE, SolveRequest, SolveResult
from dafoam_bc.forward.starts import write_each_start
from dafoam_bc.forward.tuning import Tuning
from dafoam_bc.linear_flow.solvers.solver import NotConverged, Singular
from dafoam_bc.mesh.flow import Flow

MOST_SOLVES = 3
_EFFECT = 0.01
"""Of U, that a sample should have at most: well above the solver's error, yet nearly linear."""
_TOO_LARGE = 3
"""Times that. The mismatch of such a sample may be the flow's nonlinearity."""
_GOOD_MATCH = 0.2
_SAMPLE = "held-sample"
_SECOND_SAMPLE = "held-second-sample"
_FASTER = "held-faster"
_CENTRE = "held-centre"
_TITLE = "Testing what is held"


def tested(
    pool: SolverPool, tuning: Tuning, setup: LinearSetup
) -> tuple[LinearSetup, float | None]:
    """Make the solves about the baseline, unless what they showed is stored.

    Returns:
        The corrected setup, and the share of a sample's effect that it mispredicted. That is None
        if the sample could not be solved.
    """
    if not pool.work.held.exists():
        found = _Trial(pool, tuning, setup).findings()
        pool.ledger.save()
        write_arrays(pool.work.held, found)
    stored = read_arrays(pool.work.held)
    return _corrected(setup, stored), float(stored["mismatch"]) if "mismatch" in stored else None


def _corrected(setup: LinearSetup, found: Mapping[str, np.ndarray]) -> LinearSetup:
    if "drag" in found:
        equations = with_drag(setup.algebra.equations, found["drag"])
        setup = replace(setup, algebra=replace(setup.algebra, equations=equations))
    if "response" in found:
        setup = replace(setup, response=SpeedResponse(int(found["column"]), found["response"]))
    return setup


class _Trial:
    """Those solves. There may be room for only one linearisation, so it has one at a time."""

    def __init__(self, pool: SolverPool, tuning: Tuning, setup: LinearSetup) -> None:
        self._pool = pool
        self._tuning = tuning
        self._setup = setup
        self._attempts = tuning.careful_attempts(0.0)
        self._origin = setup.unknowns.at_baseline
        self._is_speed = np.arange(len(self._origin)) == setup.unknowns.speed_column
        self._rng = np.random.default_rng(0)
        self._centre = BASELINE
        self._linear: FoamLinearisation | None = None

    def findings(self) -> dict[str, np.ndarray]:
        """Any of the "mismatch", the "drag", and the speed's "column" with its "response"."""
        if self._setup.unknowns.nut.mean.any():  # known values of nut move it off the baseline
            self._centre = _CENTRE
            request = SolveRequest(_CENTRE, self._origin, self._attempts)
            if not self._pool.solve([request], _TITLE)[0].solved:
                return {}
        self._linearise({})
        members = {_SAMPLE: self._sample(_EFFECT)}
        if self._is_speed.any():
            members[_FASTER] = self._origin + np.where(self._is_speed, 1.0, 0.0)
        changes = self._solved(members)
        found = self._tested(changes[_SAMPLE]) if _SAMPLE in changes else {}
        if faster := changes.get(_FASTER):
            missed = self._now.missed(faster.start, faster.end, faster.coefficients)
            found["column"] = np.array(self._is_speed.argmax())
            found["response"] = faster.without_noise(missed)
        self._now.close()
        return found

    def _tested(self, first: SolvedChange) -> dict[str, np.ndarray]:
        """The mismatch, with the drag if that lowers it. Leaves the better linearisation."""
        plain = self._mismatch(first)
        equations = self._setup.algebra.equations
        if plain <= _GOOD_MATCH or not len(equations.held_cells):
            return {"mismatch": np.array(plain)}
        excess = max(first.size / _EFFECT, 1.0)
        second = self._solved({_SECOND_SAMPLE: self._sample(_EFFECT / excess)}).get(_SECOND_SAMPLE)
        if second is None:
            return {"mismatch": np.array(plain)}
        again = self._mismatch(second)
        inputs = self._setup.unknowns.linear_inputs
        before = first.start, inputs(self._origin)
        drag = secant_drag(equations, before, (first.end, inputs(first.coefficients)))
        try:
            self._linearise({"drag": drag})
            corrected = self._mismatch(second)
        except (Singular, NotConverged):
            corrected = np.inf
        if corrected < again:
            return {"mismatch": np.array(corrected), "drag": drag}
        self._linearise({})
        return {"mismatch": np.array(again if excess > _TOO_LARGE else max(plain, again))}

    def _sample(self, effect: float) -> np.ndarray:
        """Coefficients (M,) at the same speed, which should move U by at most this share of it."""
        step = np.where(self._is_speed, 0.0, self._rng.choice([-1.0, 1.0], len(self._origin)))
        centre = self._pool.flow(self._centre)
        change = Flow(next(self._now.tangents(step[None]))[0], centre.cell_count)
        expected = np.linalg.norm(change.U) / np.linalg.norm(centre.U)
        return self._origin + step / max(float(expected) / effect, 1.0)

    @property
    def _now(self) -> FoamLinearisation:
        assert self._linear is not None
        return self._linear

    def _linearise(self, found: Mapping[str, np.ndarray]) -> None:
        if self._linear:
            self._linear.close()
        self._linear = None
        setup = _corrected(self._setup, found)
        self._linear = FoamLinearisation(setup, self._origin, self._pool.flow(self._centre))

    def _solved(self, members: Mapping[str, np.ndarray]) -> dict[str, SolvedChange]:
        """Solve coefficients (M,), by label, from their predicted flows. Failures are left out."""
        pool = self._pool
        starts = (flow.vector for flow in self._now.starts(np.array(list(members.values()))))
        write_each_start(pool.work.starts, len(members), pool.frozen.flow_size, starts)
        requests = [
            SolveRequest(label, coefficients, self._attempts, row)
            for row, (label, coefficients) in enumerate(members.items())
        ]
        changes = {}
        for after in pool.solve(requests, _TITLE):
            if after.solved:
                before = self._centre_like(after)
                changes[after.label] = SolvedChange(
                    coefficients=members[after.label],
                    before=before,
                    after=after,
                    start=pool.flow(before.label),
                    end=pool.flow(after.label),
                )
        return changes

    def _centre_like(self, result: SolveResult) -> SolveResult:
        """The origin's solve with the same relaxation, as each converges to a flow of its own."""
        trials = self._tuning.trials if self._centre == BASELINE else ()
        labels = [each.labels[0] for each in trials if each.relaxation.name == result.relaxation]
        centre = self._pool.work.result([*labels, self._centre][0])
        assert centre is not None
        return centre

    def _mismatch(self, change: SolvedChange) -> float:
        (guess,) = self._now.starts(change.coefficients[None])
        predicted = guess.in_cells - self._pool.flow(self._centre).in_cells
        operator = self._setup.operator.under(self._setup.unknowns.conditions(change.coefficients))
        cells = self._setup.algebra.equations.held_cells
        return change.mismatch(predicted, cells, operator, self._tuning.sigma)

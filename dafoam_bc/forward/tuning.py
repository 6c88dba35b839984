"""Choosing the solver's settings by a short trial, judged by step counts so that it repeats."""

from dataclasses import dataclass, replace

import numpy as np

from dafoam_bc.errors import RunError
from dafoam_bc.foam.solve.freezing import patience
from dafoam_bc.foam.solve.relaxation import FAST, OWN, SAFE
from dafoam_bc.foam.solve.solver import Effort
from dafoam_bc.forward.pool import Bench
from dafoam_bc.forward.worker import BASELINE, Outcome, Task
from dafoam_bc.inversion.data import rms
from dafoam_bc.study.problem import Problem

SOLVER_SHARE = 0.25
"""The solver's error at a probe, as a share of the sigma in use."""
_FIELD_TOLERANCE = 2e-3
_BASELINE_TOLERANCE = 2e-4
_LENIENCY = 8
"""Flows round bluff bodies are often a little unsteady. The run then warns of solver error."""
_TRIAL_TOLERANCE = 3e-5
"""Tight enough for the slowest mode to show itself."""


@dataclass(frozen=True)
class Choice:
    recipe: str
    steps: int
    interval: int
    shift: float
    """How far, in sigmas, its converged answer is from that of the case's own settings."""


@dataclass(frozen=True)
class Plan:
    sigma: np.ndarray
    floor: np.ndarray
    """The error at each probe that the solver cannot get under, if the flow never settles."""
    field_floor: float
    choices: tuple[Choice, ...]
    """The first is the one that solved the baseline."""
    timeout: float | None
    silence: float
    spread: float = 0.0
    """Roughly that of the prior's predictions, in sigmas."""

    def efforts(self, inflation: float = 1.0, lag: float = 0.0) -> tuple[Effort, ...]:
        """The quickest recipe that is accurate enough for this noise, then safer ones.

        `lag` is the slowest that members have been: they may stir modes that the trial did not.
        """
        allowed, reliable = SOLVER_SHARE * inflation, self.choices[0]
        best = min((c for c in self.choices if c.shift <= 0.6 * allowed), key=lambda c: c.steps)
        safe = Choice(SAFE.name, 4 * reliable.steps, 4 * reliable.interval, 0.0)
        return tuple(
            Effort(
                choice.recipe,
                np.maximum((allowed - choice.shift) * self.sigma, self.floor),
                max(_FIELD_TOLERANCE * min(inflation, 10), self.field_floor),
                interval=interval,
                max_steps=max(5 * choice.steps, 100 * interval, 1000),
                timeout=self.timeout,
                silence=self.silence,
                leniency=_LENIENCY,
            )
            for choice in (best, reliable, safe)
            for interval in [max(choice.interval, _interval(lag, 0))]
        )

    def careful(self, lag: float) -> tuple[Effort, ...]:
        """For the flow that is handed to the user."""
        field_tolerance = max(1e-4, self.field_floor)
        return tuple(
            replace(effort, field_tolerance=field_tolerance, leniency=np.inf)
            for effort in self.efforts(0.5, lag)
        )


def _interval(lag: float, steps: int) -> int:
    """Steps between looks at a member's flow."""
    return int(np.clip(max(lag / 7, steps / 40), 4, 200))


def solve_baseline(problem: Problem, bench: Bench) -> Outcome:
    tolerance = problem.probes.data.sigma * SOLVER_SHARE / 2
    efforts = tuple(
        Effort(
            recipe.name,
            tolerance,
            _BASELINE_TOLERANCE,
            timeout=problem.settings.execution.timeout,
            silence=patience(problem.case.mesh.cell_count),
            leniency=np.inf,
        )
        for recipe in (OWN, OWN, OWN, SAFE)
    )
    (outcome,) = bench.solve([Task(BASELINE, None, efforts)], "Baseline")
    if not outcome.solved:
        bench.forget([BASELINE])
        failure = outcome.account.failures[0]
        raise RunError(
            f"The baseline cannot be solved with nut frozen: {failure['cause']}. See "
            f"{problem.folder / failure['log']}. Check that the case converges as it is, then run "
            "again."
        )
    return outcome


def make_plan(problem: Problem, bench: Bench, baseline: Outcome) -> Plan:
    sigma, account, execution = (
        problem.probes.data.sigma,
        baseline.account,
        problem.settings.execution,
    )
    own = str(account.recipe)
    tolerance, silence = sigma * SOLVER_SHARE / 2, 30 + 10 * account.solver_seconds
    settled = (baseline.error <= tolerance).all() and account.field_error <= _BASELINE_TOLERANCE
    floor, field_floor = (
        (0 * sigma, 0.0) if settled else (2 * baseline.error, 2 * account.field_error)
    )
    plan = Plan(
        sigma,
        floor,
        field_floor,
        (Choice(own, 240, max(_interval(account.lag, account.steps), 10), 0.0),),
        execution.timeout,
        silence,
    )
    if not execution.tune:
        return plan

    sample = 0.7 * np.random.default_rng(0).standard_normal(len(problem.prior.variances))
    effort = Effort(
        own,
        np.maximum(tolerance, floor),
        max(_TRIAL_TOLERANCE, field_floor),
        5,
        10_000,
        execution.timeout,
        silence,
    )
    tasks = [Task("trial-own", sample, (replace(effort, leniency=np.inf),) * 2, is_trial=True)]
    for number, recipe in enumerate(FAST):
        # Bolder settings that have not converged by now are unlikely to win.
        attempt = replace(effort, recipe=recipe.name, max_steps=400 if number else 1000)
        tasks.append(Task(f"trial-{number}", sample, (attempt,), is_trial=True))
    reference, *others = bench.solve(tasks, "Trying solver settings")
    if not reference.solved:
        return plan
    if reference.account.field_error > effort.field_tolerance:  # as members will not settle either
        floor = np.maximum(floor, np.minimum(np.max(reference.error / sigma), 1) * sigma)
        field_floor = max(field_floor, min(2 * reference.account.field_error, 0.02))
    choices = [
        Choice(
            str(each.account.recipe),
            each.account.steps,
            _interval(each.account.lag, each.account.steps),
            float(
                np.max(
                    np.maximum(np.abs(each.predictions - reference.predictions) - floor, 0) / sigma
                )
            ),
        )
        for each in (reference, *others)
        if each.solved
    ]
    spread = rms((reference.predictions - baseline.predictions) / sigma)
    return replace(
        plan, floor=floor, field_floor=field_floor, choices=tuple(choices), spread=spread
    )

"""Choosing the solver's settings by a short trial, judged by step counts so that it repeats.

Throughout, `sigma` (K,) is the standard deviation of each measured value, times the data's
`resolution`.
"""

from dataclasses import dataclass, replace

import numpy as np

from dafoam_bc.errors import RunError
from dafoam_bc.foam.solve.freezing import start_up_seconds
from dafoam_bc.foam.solve.relaxation import FAST, OWN, RELAXATIONS, SAFE, Relaxation
from dafoam_bc.foam.solve.solver import SolveOptions
from dafoam_bc.forward.pool import SolverPool
from dafoam_bc.forward.records import BASELINE, SolveRequest, SolveResult
from dafoam_bc.inversion.data import rms

SOLVER_ERROR = 0.25
"""Allowed at a probe, in sigmas. It adds 3% to the total error."""
_CAREFUL = 0.5
"""The share of that for the baseline, the trial and the delivered flow, which others build on."""
_SHIFT_SHARE = 0.6
"""Of the allowed error, the most that a relaxation's shift may take. Convergence gets the rest."""
_SHIFT_LEFT = 0.5
"""Of a shift, what is left at the worst probe once that measured with another nut is taken off.
Over samples of the prior on the hills, a step and an aerofoil it was 0.13 to 0.77."""

# Errors in the whole of U, relative to its norm.
_MEMBER_TOLERANCE = 2e-3
"""Well under the error bars away from the probes, which are of the order of a percent."""
_LOOSEST = 10
"""Times that, while the noise is inflated: flows must stay fit to start from."""
_BASELINE_TOLERANCE = 2e-4
_DELIVERED_TOLERANCE = 1e-4
"""These two are a tenth of a member's, or less: they are solved once."""
_TRIAL_TOLERANCE = 3e-5
"""Tight enough for the slowest mode to show itself."""
_UNSTEADY_ALLOWANCE = 8
"""Flows round bluff bodies are often a little unsteady. The run then warns of solver error."""

# Numbers of steps.
_BASELINE_STEPS = 20_000
_TRIAL_STEPS = 10_000
"""Several times what the slowest flows need, such as the channel with ordinary settings."""
_FAST_TRIAL_STEPS = (1000, 400, 400)
"""For each of FAST. Bolder settings that have not converged by then are unlikely to win."""
_LEAST_DECAYS = 5
"""After so many, under a hundredth of a change is still to come."""
_UNTUNED_STEPS = 240
"""Stands in for the trial's count when there is none: the hills' with textbook SIMPLE."""
_SAFE_SLOWDOWN = 4
"""Roughly how many times more steps SAFE takes than a case's own settings."""
_TRIALS_WORTH = 5
_CHECKS_WORTH = 100
_LEAST_STEP_LIMIT = 1000
"""A member is given up after the most of these three, as it may be far harder than the trial's."""
_CHECKS_ON_TRIAL = 20
"""Three decay times, in which the case's own settings would have done. Faster ones get no more."""
_UNTUNED_CHECK = 10
"""Steps between checks before the flow's decay time is known."""
_TRIAL_CHECK = 5
"""Likewise in the trial, whose counts need to be finer."""
_CHECKS_A_DECAY = 7
"""The kept flows should span a decay time."""
_CHECKS_A_SOLVE = 40
"""Writing them should cost little beside the steps."""
_CHECK_LIMITS = (4, 200)
"""The fewest and the most steps between checks."""

_TRIAL_SIZE = 0.7
"""In standard deviations of the prior: a change that is typical, yet unlikely to diverge."""
_HANG_SECONDS = 30
_HANG_BASELINES = 10
"""A solver has hung if it is silent for this long, plus so many of the baseline's solves."""


@dataclass(frozen=True)
class Trial:
    """How a relaxation did on one sample of the prior.

    Attributes:
        check_every: the steps between checks that suit it.
        shift: how far its converged answer is from that of the case's own settings, in sigmas.
        labels: of the two solves which showed that, its own first.
        is_proven: False if it only kept the baseline where it was, as unstable settings do too
            for a while. Each solve with it is then a further trial.
    """

    relaxation: Relaxation
    steps: int
    check_every: int
    shift: float = 0.0
    labels: tuple[str, str] = (BASELINE, BASELINE)
    is_proven: bool = True

    @property
    def is_corrected(self) -> bool:
        """Whether the shift is too large to put up with, and so is taken off each member."""
        return self.shift > _SHIFT_SHARE * SOLVER_ERROR


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """What is known of how this case solves, from which each solve's options follow.

    Attributes:
        probe_floor, field_floor: errors that the solver cannot get under, if the flow never
            settles. Else zero.
        wanders: whether the baseline never settles, so that each solve is a mean.
        least_steps: of such a solve. Its wandering would hide that it has only begun to move.
        trials: the first has the relaxation that solved the baseline.
        prior_spread: roughly that of the prior's predictions, in sigmas; 0 without a trial.
        is_disproven: whether an unproven relaxation has failed where another did not.
    """

    sigma: np.ndarray
    probe_floor: np.ndarray
    field_floor: float
    trials: tuple[Trial, ...]
    timeout: float | None
    hang_seconds: float
    prior_spread: float = 0.0
    wanders: bool = False
    least_steps: int = 0
    is_disproven: bool = False

    @property
    def error_scale(self) -> np.ndarray:
        """What the solver's errors are judged by, (K,). Those of the baseline's size pass."""
        if not self.wanders:
            return self.sigma
        return np.maximum(self.sigma, self.probe_floor / (2 * SOLVER_ERROR))

    def attempts(
        self, inflation: float, decay_steps: float, corrected: bool = True
    ) -> tuple[SolveOptions, ...]:
        """The quickest relaxation that is accurate enough, then two safer ones.

        Args:
            inflation: the solve need only be accurate for a noise of this many sigmas.
            decay_steps: the slowest of any members, which may stir modes that the trial did not.
            corrected: whether large shifts will be taken off the results.
        """

        def error(trial: Trial) -> float:
            """What its shift takes of the allowed error; infinity if that is too much."""
            left = _SHIFT_LEFT * trial.shift
            if corrected and trial.is_corrected and left <= allowed:
                return min(left, _SHIFT_SHARE * allowed)
            return trial.shift if trial.shift <= _SHIFT_SHARE * allowed else np.inf

        allowed = SOLVER_ERROR * inflation
        own = self.trials[0]
        trusted = (trial for trial in self.trials if trial.is_proven or not self.is_disproven)
        accurate = (trial for trial in trusted if error(trial) < np.inf)
        safe = Trial(SAFE, _SAFE_SLOWDOWN * own.steps, _SAFE_SLOWDOWN * own.check_every)

        def options(trial: Trial) -> SolveOptions:
            check_every = max(trial.check_every, _check_every(decay_steps, steps=0))
            checks = _CHECKS_WORTH if trial.is_proven else _CHECKS_ON_TRIAL
            return SolveOptions(
                relaxation=trial.relaxation,
                probe_tolerance=np.maximum((allowed - error(trial)) * self.sigma, self.probe_floor),
                field_tolerance=max(_MEMBER_TOLERANCE * min(inflation, _LOOSEST), self.field_floor),
                check_every=check_every,
                max_steps=max(_TRIALS_WORTH * trial.steps, checks * check_every, _LEAST_STEP_LIMIT),
                timeout=self.timeout,
                hang_seconds=self.hang_seconds,
                least_steps=self.least_steps,
                unsteady_allowance=_UNSTEADY_ALLOWANCE if trial.is_proven else 1,
                expected="wandering" if self.wanders else "settling",
                is_on_trial=not trial.is_proven,
            )

        return options(min(accurate, key=lambda trial: trial.steps)), options(own), options(safe)

    def after(self, relaxation: str | None) -> "Tuning":
        """What is known once a solve has ended with the `relaxation` of this name."""
        first = self.attempts(1.0, 0.0)[0]
        has_failed = first.is_on_trial and relaxation not in (None, first.relaxation.name)
        return replace(self, is_disproven=True) if has_failed else self

    def careful_attempts(self, decay_steps: float) -> tuple[SolveOptions, ...]:
        """For the flow that is handed to the user: tighter, and each tried twice."""
        field_tolerance = max(_DELIVERED_TOLERANCE, self.field_floor)
        return 2 * tuple(
            replace(
                options,
                field_tolerance=field_tolerance,
                unsteady_allowance=options.unsteady_allowance if options.is_on_trial else np.inf,
            )
            for options in self.attempts(_CAREFUL, decay_steps, corrected=False)
        )


def _check_every(decay_steps: float, steps: int) -> int:
    """The steps between checks for a solve of about `steps`, whose slowest mode decays so."""
    return int(np.clip(max(decay_steps / _CHECKS_A_DECAY, steps / _CHECKS_A_SOLVE), *_CHECK_LIMITS))


def solve_baseline(pool: SolverPool, sigma: np.ndarray, timeout: float | None) -> SolveResult:
    """Solve the case with its own nut frozen, or raise a RunError.

    Args:
        sigma: (K,), in the measured values' units.
        timeout: for one launch, in seconds.
    """
    attempts = tuple(
        _baseline_options(pool, relaxation, sigma, timeout)
        for relaxation in (OWN, OWN, OWN, SAFE)  # a crash may be the machine's doing
    )
    (result,) = pool.solve([SolveRequest(BASELINE, None, attempts)], "Baseline")
    if not result.solved:
        pool.forget([BASELINE])
        failure = result.failures[0]
        raise RunError(
            f"The baseline cannot be solved with nut frozen: {failure['cause']}. See "
            f"{pool.log_of(failure)}. Check that the case converges as it is, then run again."
        )
    return result


def opening_attempts(pool: SolverPool, baseline: SolveResult) -> tuple[SolveOptions, ...]:
    """For solves that take the baseline's first steps over again, and no more."""
    relaxation = RELAXATIONS[str(baseline.relaxation)]
    options = _baseline_options(pool, relaxation, np.ones_like(baseline.predictions), None)
    return 3 * (replace(options, is_opening=True),)


def _baseline_options(
    pool: SolverPool, relaxation: Relaxation, sigma: np.ndarray, timeout: float | None
) -> SolveOptions:
    return SolveOptions(
        relaxation=relaxation,
        probe_tolerance=_CAREFUL * SOLVER_ERROR * sigma,
        field_tolerance=_BASELINE_TOLERANCE,
        check_every=_UNTUNED_CHECK,
        max_steps=_BASELINE_STEPS,
        timeout=timeout,
        hang_seconds=start_up_seconds(pool.frozen.cell_count),
        unsteady_allowance=np.inf,
        expected="solved",
    )


def _is_settled(baseline: SolveResult, sigma: np.ndarray) -> bool:
    at_probes = (baseline.probe_error <= _CAREFUL * SOLVER_ERROR * sigma).all()
    return bool(at_probes and baseline.field_error <= _BASELINE_TOLERANCE)


def from_baseline(baseline: SolveResult, sigma: np.ndarray, timeout: float | None) -> Tuning:
    """Make do with what the baseline's solve showed, and the settings that it used."""
    settled = _is_settled(baseline, sigma)
    check_every = max(_check_every(baseline.decay_steps, baseline.steps), _UNTUNED_CHECK)
    # Members are allowed twice the wandering of a baseline that would not settle. Theirs may be at
    # other probes, so each is allowed the typical one at least.
    wandering = np.maximum(baseline.probe_error, rms(baseline.probe_error / sigma) * sigma)
    wanders = not (settled or baseline.cut_off)
    return Tuning(
        sigma=sigma,
        wanders=wanders,
        least_steps=min(int(_LEAST_DECAYS * baseline.decay_steps), _LEAST_STEP_LIMIT // 2)
        if wanders
        else 0,
        probe_floor=0 * sigma if settled else 2 * wandering,
        field_floor=0.0 if settled else 2 * baseline.field_error,
        trials=(Trial(RELAXATIONS[str(baseline.relaxation)], _UNTUNED_STEPS, check_every),),
        timeout=timeout,
        hang_seconds=_HANG_SECONDS + _HANG_BASELINES * baseline.solver_seconds,
    )


def with_trials(tuning: Tuning, pool: SolverPool, baseline: SolveResult, modes: int) -> Tuning:
    """Solve one sample of the prior with the baseline's relaxation, and with each of FAST."""
    sigma = tuning.sigma
    probe_floor = tuning.probe_floor
    field_floor = tuning.field_floor
    sample = _TRIAL_SIZE * np.random.default_rng(0).standard_normal(modes)
    options = _trial_options(tuning, _TRIAL_TOLERANCE)
    attempts: dict[str, tuple[SolveOptions, ...]] = {
        "trial-own": 2 * (replace(options, unsteady_allowance=np.inf),)
    }
    for number, (relaxation, steps) in enumerate(zip(FAST, _FAST_TRIAL_STEPS, strict=True)):
        attempts[f"trial-{number}"] = (replace(options, relaxation=relaxation, max_steps=steps),)
    requests = [SolveRequest(name, sample, each, is_trial=True) for name, each in attempts.items()]
    own, *others = pool.solve(requests, "Trying solver settings")
    if not own.solved:
        return tuning
    if own.field_error > options.field_tolerance:  # it never settled, and nor will members
        worst = np.max(own.probe_error / sigma, initial=0)
        probe_floor = np.maximum(probe_floor, min(worst, 1) * sigma)
        field_floor = max(field_floor, min(2 * own.field_error, _LOOSEST * _MEMBER_TOLERANCE))
    tuning = replace(tuning, probe_floor=probe_floor, field_floor=field_floor)
    return replace(
        tuning,
        trials=tuple(_trial(tuning, result, own) for result in (own, *others) if result.solved),
        prior_spread=rms((own.predictions - baseline.predictions) / sigma),
    )


def with_one_trial(
    tuning: Tuning, pool: SolverPool, baseline: SolveResult, factor: float, consistent: bool
) -> Tuning:
    """For a method of few solves: solve the baseline again, with the likeliest of FAST.

    That would not pay if the case's own settings are as bold as any of FAST, nor work if its flow
    does not settle.

    Args:
        factor: the case's own relaxation of U.
        consistent: whether it uses SIMPLEC.
    """
    if tuning.field_floor or (consistent and factor >= float(FAST[0].velocity or 0)):
        return tuning
    options = _trial_options(tuning, _BASELINE_TOLERANCE)
    attempt = replace(options, relaxation=FAST[1], max_steps=_UNTUNED_STEPS)
    request = SolveRequest("trial-baseline", None, (attempt,), is_trial=True)
    (fast,) = pool.solve([request], "Trying solver settings")
    if not fast.solved:
        return tuning
    # A solve that begins converged does not show its slow modes, so keep the wider spacing.
    spacing = tuning.trials[0].check_every
    trial = replace(_trial(tuning, fast, baseline), check_every=spacing, is_proven=False)
    return replace(tuning, trials=(*tuning.trials, trial))


def _trial_options(tuning: Tuning, field_tolerance: float) -> SolveOptions:
    return SolveOptions(
        relaxation=tuning.trials[0].relaxation,
        probe_tolerance=np.maximum(_CAREFUL * SOLVER_ERROR * tuning.sigma, tuning.probe_floor),
        field_tolerance=max(field_tolerance, tuning.field_floor),
        check_every=_TRIAL_CHECK,
        max_steps=_TRIAL_STEPS,
        timeout=tuning.timeout,
        hang_seconds=tuning.hang_seconds,
        expected="wandering" if tuning.wanders else "settling",
    )


def _trial(tuning: Tuning, result: SolveResult, own: SolveResult) -> Trial:
    """Describe a solve beside `own`, that of the same member with the baseline's relaxation."""
    shift = np.maximum(np.abs(result.predictions - own.predictions) - tuning.probe_floor, 0)
    return Trial(
        RELAXATIONS[str(result.relaxation)],
        steps=result.steps,
        check_every=_check_every(result.decay_steps, result.steps),
        shift=float((shift / tuning.sigma).max(initial=0)),
        labels=(result.label, own.label),
    )

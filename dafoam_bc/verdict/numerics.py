"""The reasons to doubt a run's solves, or its linearisation."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
from scipy.special import chdtri

from dafoam_bc.foam.case.case import Case
from dafoam_bc.forward.ledger import Failure
from dafoam_bc.forward.linear import LinearSetup
from dafoam_bc.forward.records import SolveResult
from dafoam_bc.forward.tuning import SOLVER_ERROR
from dafoam_bc.linear_flow.memory import Size
from dafoam_bc.numerals import written, written_point
from dafoam_bc.store.summary import CoarseResponse, Iteration, SolvedSamples, typical_mismatch
from dafoam_bc.verdict.advice import (
    LOWER_PRIOR,
    MEASURE_MORE,
    MORE_ITERATIONS,
    RAISE_SIGMAS,
    USE_ENSEMBLE,
    Cure,
    Finding,
)

_DRIFT_LIMIT = 0.01
"""Of U. A flow that is off by more is so by as much as an inversion hopes to gain."""
_LOOSE_SOLVES = 2
"""An inflation above this means that the last solves were loose on purpose."""
_LEAST_COARSE_SHARE = 0.5
"""With less, a coarse mesh misses more of a change than it shows."""
_POOR_MATCH = 0.35
"""Bands from sensitivities that are off by so much may be off by as much."""
_FEW_INSIDE = 0.75
"""Of the volume. A few samples scatter round 90%, but seldom so far."""
_FAR_MISFIT = 3
"""Times the predicted one. Curvature adds a little to that of any sample."""
_WIDE_SCATTER, _FALSE_ALARM = 1.5, 0.005
"""Of a quantity, over its error bar: what is worth saying, if so few sound runs would show it."""
_STEADY = (Cure("converge the case better"), Cure("use steadier schemes"), RAISE_SIGMAS)


def about_case(case: Case) -> Iterator[Finding]:
    if sentence := case.frozen_turbulence:
        cure = Cure("set `turbulence on;` and solve the case again")
        yield Finding("turbulence-off", sentence, [cure])


def about_baseline(drift: float) -> Iterator[Finding]:
    """`drift` is how far its U moved once nut was frozen."""
    if drift > _DRIFT_LIMIT:
        yield Finding(
            "baseline-moved",
            f"The baseline's U moved by {drift:.1%} with nut frozen, so the case had not "
            "converged.",
            [
                Cure("solve it further for a sounder baseline"),
                Cure("see that simpleFoam made its results, with the files that it has now"),
            ],
        )


def about_solves(
    last: Iteration, baseline: SolveResult, delivered: SolveResult, sigma: np.ndarray
) -> Iterator[Finding]:
    """Judge the last iteration's, and the two that users see. `sigma` is the scale of an error."""
    own = float(np.max(delivered.probe_error / sigma, initial=0))
    if last.solver_error > 2 * SOLVER_ERROR or own > 2 * SOLVER_ERROR:
        whose = "posterior/" if own > 2 * SOLVER_ERROR else "the members"
        yield Finding(
            "solver-error",
            f"The solver's error in {whose} is not small: up to "
            f"{written(max(last.solver_error, own), digits=2)} times what the measurements "
            "can resolve.",
            [MORE_ITERATIONS] if last.inflation > _LOOSE_SOLVES else _STEADY,
        )
    elif delivered.field_error > _DRIFT_LIMIT:
        evidence = f"The flow in posterior/ wanders by {delivered.field_error:.1%} between steps."
        yield Finding("solver-error", evidence, _STEADY[:2])
    names = "the baseline", "the last members", "posterior/"
    if moving := list(compress(names, (baseline.cut_off, last.cut_off, delivered.cut_off))):
        yield Finding(
            "still-moving",
            f"The flow was still moving at the solver's step limit, in {' and '.join(moving)}.",
            [Cure("give the case larger relaxation factors"), _STEADY[0]],
        )


def about_failures(failures: Sequence[Failure], launches: int) -> Iterator[Finding]:
    """Even those that a retry made good: the case is then near the edge of what can be solved."""
    if failures:
        cause = Counter(each.cause for each in failures).most_common(1)[0][0]
        yield Finding(
            "failed-solves",
            f"{len(failures)} of {launches} solves failed, most often because {cause}.",
            [
                Cure("read their logs in failures/"),
                Cure("give the case smaller relaxation factors"),
            ],
        )


def unsolved_estimate(cause: str) -> Finding:
    return Finding(
        "estimate-unsolved",
        f"The last solve failed, because {cause}. posterior/ holds the nearest flow that had been "
        "solved; its means and error bars are not affected.",
        [Cure("run again to retry that solve")],
    )


def about_held(names: Sequence[str], mismatch: float | None) -> Iterator[Finding]:
    """Judge the test of a linearisation that holds these things at their baseline effect."""
    if mismatch is not None and mismatch <= _POOR_MATCH:
        return
    outcome = "The solve that was to test that failed"
    if mismatch is not None:
        outcome = f"It then mispredicted a test solve by {mismatch:.0%}"
    yield Finding(
        "poorly-held",
        f"The linearisation holds {', '.join(names)} at the baseline's effect. {outcome}, so the "
        "error bars cannot be trusted.",
        [Cure(f"{USE_ENSEMBLE.text}, an ensemble, which holds nothing")],
    )


def about_coarse_mesh(response: CoarseResponse) -> Iterator[Finding]:
    if response.share < _LEAST_COARSE_SHARE:
        yield Finding(
            "coarse-mesh",
            f"The coarse case shows only {max(response.share, 0):.0%} of the fit's effect at the "
            "probes, so it cannot stand for the fine mesh. The fit may stop short, and its error "
            "bars may be too narrow.",
            [Cure(_refining(response))],
        )


def _refining(response: CoarseResponse) -> str:
    box = f"between {written_point(response.low, 3)} and {written_point(response.high, 3)}"
    return f"refine the coarse mesh {box} and run with --restart"


def about_linearisation(
    linear: LinearSetup,
    history: Sequence[Iteration],
    samples: SolvedSamples | None,
    response: CoarseResponse | None = None,
) -> Iterator[Finding]:
    """For a run whose error bars come from one."""
    if (mismatch := typical_mismatch(history) or 0) > _POOR_MATCH:
        cure = None
        if linear.algebra.is_merged and Size.of(linear.mesh).is_flat:
            cure = "raise inversion.linear_memory_gb and run with --restart"
        elif linear.algebra.is_merged:
            cure = 'set inversion.linear_solver = "auto" and run with --restart'
        elif response:
            cure = _refining(response)
        held = ", ".join(linear.algebra.equations.held)
        suspect = (
            f" The cause may be that it holds {held} at the baseline's effect." if held else ""
        )
        yield Finding(
            "poor-linearisation",
            f"The linearisation mispredicted the steps' effect at the probes by {mismatch:.0%}, "
            f"so the error bars may be off by as much.{suspect}",
            [Cure(cure or "set inversion.solved_samples to test them"), USE_ENSEMBLE],
        )
    if samples and (flaws := list(_flaws(samples))):
        yield Finding(
            "linear-bands",
            f"{samples.solved} of {samples.asked} samples could be solved, and "
            f"{', and '.join(flaws)}: the flow is far from linear over the posterior.",
            [MEASURE_MORE, LOWER_PRIOR, USE_ENSEMBLE],
        )


def _flaws(samples: SolvedSamples) -> Iterator[str]:
    """The ways in which solved samples belie what was said of them."""
    if (inside := samples.within_90_percent_band or 0) < _FEW_INSIDE:
        yield f"the 90% band held only {inside:.0%} of their flows"
    if (misfit := samples.misfit or 0) > _FAR_MISFIT * max(samples.linear_misfit or 0, 1):
        predicted = written(samples.linear_misfit or 0, digits=2)
        yield f"their misfit is {written(misfit, digits=2)} sigmas, for a predicted {predicted}"
    for name, scatter in (samples.quantities or {}).items():
        by_chance = np.sqrt(chdtri(samples.solved, _FALSE_ALARM) / samples.solved)
        if scatter > max(by_chance, _WIDE_SCATTER):
            yield f"their {name!r} scatters {scatter:.1f} times as far as its error bar says"

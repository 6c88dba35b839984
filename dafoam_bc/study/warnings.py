"""Whether to trust a run, in words that say what to change."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from dafoam_bc.forward.linear import LinearSetup
from dafoam_bc.forward.tuning import SOLVER_ERROR
from dafoam_bc.inversion import diagnostics
from dafoam_bc.inversion.method import DEFAULT_METHOD, method_named
from dafoam_bc.inversion.newton.gauss_newton import STALLED
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.study.problem import Problem
from dafoam_bc.study.results import Comparison
from dafoam_bc.study.store.summary import Iteration, RunWarning, SolvedSamples, typical_mismatch

_DRIFT_LIMIT = 0.01
"""Of U. A baseline that moves more is off by as much as an inversion hopes to gain."""
_RUNAWAY_FACTOR = 100
"""No turbulence model is that far out: such a nut makes up for an error of another kind."""
_LARGEST_EXPONENT = 700
"""Whose exponential is still a finite double."""
_NO_SPREAD = 1e-3
"""In sigmas. So little is the solver's noise."""
_POOR_FIT, _BAD_FIT = 1.5, 3
"""Misfits, in sigmas, that noise alone would seldom give, and would never give."""
_LOOSE_SOLVES = 2
"""An inflation above this means that the last solves were loose on purpose."""
_PLACES_NAMED = 5
"""Enough to see a pattern in one line."""
_POOR_MATCH = 0.35
"""Bands from sensitivities that are off by so much may be off by as much."""
_FEW_INSIDE = 0.75
"""Of the volume. A few samples scatter round 90%, but seldom so far."""

_Found = Iterator[tuple[str, str]]


def warnings_for(
    problem: Problem,
    method: str,
    posterior: Posterior,
    history: Sequence[Iteration],
    comparison: Comparison,
    drift: float,
) -> list[RunWarning]:
    """List each reason to doubt a finished run. `drift` is the baseline's."""
    found = [
        *_about_spread(problem, method, posterior, history[0]),
        *_about_estimate(problem, posterior),
        *_about_iterations(posterior, history[-1]),
        *_about_delivered_flow(comparison),
        *(("baseline-moved", message) for message in drift_warnings(drift)),
    ]
    return [RunWarning(code=code, message=message) for code, message in found]


def linearisation_warnings(
    linear: LinearSetup, history: Sequence[Iteration], samples: SolvedSamples | None
) -> list[RunWarning]:
    """List the further reasons to doubt a run whose error bars come from a linearisation."""
    found, ensemble = {}, f'use method = "{DEFAULT_METHOD}"'
    if (mismatch := typical_mismatch(history) or 0) > _POOR_MATCH:
        merged = linear.groups.max() + 1 < len(linear.groups)
        cure = "Raise inversion.linear_memory_gb and run with --restart" if merged else None
        found["poor-linearisation"] = (
            f"The linearisation mispredicted the steps' effect at the probes by {mismatch:.0%}, "
            "so the error bars may be off by as much. "
            f"{cure or 'Set inversion.solved_samples to test them'}, or {ensemble}."
        )
    if samples and (samples.within_90_percent_band or 0) < _FEW_INSIDE:
        found["linear-bands"] = (
            f"{samples.solved} of {samples.asked} samples could be solved, and the 90% band held "
            f"only {samples.within_90_percent_band or 0:.0%} of their flows: the flow is far from "
            f"linear over the posterior. Add measurements, lower prior.sigma, or {ensemble}."
        )
    return [RunWarning(code=code, message=message) for code, message in found.items()]


def drift_warnings(drift: float) -> Iterator[str]:
    """Warn if the baseline moved once nut was frozen."""
    if drift > _DRIFT_LIMIT:
        yield (
            f"The baseline's U moved by {drift:.1%} with nut frozen, so the case had not "
            "converged. Solve it further for a sounder baseline."
        )


def _about_spread(problem: Problem, method: str, posterior: Posterior, first: Iteration) -> _Found:
    coefficients, data = posterior.coefficients, problem.probes.data
    # A linearised prior has none of the real one's long tails, so it says little of its reach.
    beyond_reach = first.beyond_reach and not method_named(method).linearises
    if (norm := diagnostics.too_far_for_prior(coefficients)) or beyond_reach:
        evidence = (
            f"the mean coefficients have norm {norm:.1f}, where the prior expects about "
            f"{coefficients.shape[1] ** 0.5:.1f}"
            if norm
            else f"{first.beyond_reach} of {len(data.values)} values lie far outside its "
            "predictions"
        )
        yield (
            "prior-too-narrow",
            f"The prior cannot reach the data: {evidence}. The error bars are then too small. "
            "Raise prior.sigma, shorten the length scales, or check the measurements' sigmas and "
            "units.",
        )
    collapsed = diagnostics.collapsed(coefficients, posterior.predictions, data.sigma)
    if collapsed or not method_named(method).calibrated:
        is_default = method == DEFAULT_METHOD
        cure = "Raise inversion.members." if is_default else f'Use method = "{DEFAULT_METHOD}".'
        yield "collapsed", f"The ensemble has collapsed, so its spread is no error bar. {cure}"
    if first.spread < _NO_SPREAD:
        yield (
            "insensitive",
            "The predictions hardly differ between members, so the measurements say nothing "
            "about nut. Measure where the flow is sheared, or check prior.region and prior.sigma.",
        )


def _about_estimate(problem: Problem, posterior: Posterior) -> _Found:
    data, measured, unknowns = problem.probes.data, problem.probes.measured, problem.unknowns
    log_ratio = unknowns.nut.log_ratio(unknowns.of_nut(posterior.estimate))
    cell = np.abs(log_ratio).argmax()
    if abs(log_ratio[cell]) > np.log(_RUNAWAY_FACTOR):
        factor = np.exp(min(log_ratio[cell], _LARGEST_EXPONENT))
        place = ", ".join(f"{x:.3g}" for x in problem.case.mesh.centres[cell])
        yield (
            "runaway",
            f"nut has run away: it is {factor:.2g} times the baseline at ({place}). Raise the "
            "measurements' sigmas to include the model's own error, or lower prior.sigma.",
        )
    missed = np.flatnonzero(diagnostics.unfitted(posterior.predictions, data.values, data.sigma))
    if len(missed):
        gaps = np.abs(posterior.predictions.mean(axis=0) - data.values) / data.sigma
        places = "; ".join(
            f"{Path(measured.place(i)).name}, {measured.kinds[i]} ({gaps[i]:.0f} sigmas)"
            for i in missed[np.argsort(-gaps[missed])][:_PLACES_NAMED]
        )
        yield (
            "unfitted",
            f"{len(missed)} of {len(measured)} values cannot be fitted: {places}. Check them, "
            "raise their sigmas, or shorten the length scales.",
        )


def _about_iterations(posterior: Posterior, last: Iteration) -> _Found:
    if last.solver_error > 2 * SOLVER_ERROR:
        cure = (
            "Raise inversion.max_iterations."
            if last.inflation > _LOOSE_SOLVES
            else "The flow does not settle: converge the case better, use steadier schemes, or "
            "raise the sigmas."
        )
        yield (
            "solver-error",
            f"The solver's error is not small beside sigma: up to {last.solver_error:.2g} sigmas "
            f"at the probes. {cure}",
        )
    if last.remaining is not None and not posterior.converged:
        if last.remaining > STALLED:
            yield (
                "unconverged",
                f"The steps ended {last.remaining:.2g} standard deviations short of the most "
                "probable nut. If the run reached max_iterations, raise it and run again; if it "
                f'stopped sooner, raise the sigmas or use method = "{DEFAULT_METHOD}".',
            )
    elif not posterior.converged and last.misfit > _POOR_FIT:
        yield (
            "unconverged",
            "The run reached max_iterations before the members fitted the data. Raise it and run "
            "again to go on.",
        )


def _about_delivered_flow(comparison: Comparison) -> _Found:
    delivered, of_mean = comparison.misfit.posterior or 0, comparison.misfit.ensemble_mean or 0
    if delivered > max(_BAD_FIT, 2 * of_mean):
        yield (
            "nonlinear",
            f"The flow in posterior/ misses the data by {delivered:.2g} sigmas, and the "
            f"members' mean flow by {of_mean:.2g}: the flow is far from linear in "
            "log nut. Use UMean, or add measurements to narrow the posterior.",
        )
    held_out = comparison.held_out
    if held_out and held_out.posterior > max(held_out.baseline, _POOR_FIT):
        yield (
            "held-out-worse",
            "The held-out values are fitted worse than by the baseline. Lengthen the length "
            "scales, or raise the sigmas.",
        )

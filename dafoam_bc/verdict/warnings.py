"""The reasons to doubt a finished run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from dafoam_bc.inversion.diagnostics import Balance, outliers
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.inversion.terms import Scales
from dafoam_bc.measured.probes import Probes
from dafoam_bc.numerals import written, written_point
from dafoam_bc.problem.problem import Problem
from dafoam_bc.results.comparison import Comparison
from dafoam_bc.results.weights import as_fitted
from dafoam_bc.store.summary import Answer, Iteration, LeftOut
from dafoam_bc.verdict.advice import (
    LENGTHEN_SCALES,
    LOWER_PRIOR,
    MEASURE_MORE,
    MORE_ITERATIONS,
    RAISE_SIGMAS,
    SHORTEN_SCALES,
    USE_ENSEMBLE,
    Cure,
    Finding,
)
from dafoam_bc.verdict.expectations import Expectations

_RUNAWAY_FACTOR = 100
"""No turbulence model is that far out: such a nut makes up for an error of another kind."""
_LARGEST_EXPONENT = 700
"""Whose exponential is still a finite double."""
_NO_SPREAD = 1e-3
"""In sigmas. So little is the solver's noise."""
_POOR_FIT = 1.5
"""A misfit, in sigmas, that noise alone would seldom give."""
_BAD_FIT = 3
"""One that it would never give."""
_PLACES_NAMED = 5
"""Enough to see a pattern in one line."""
_ENOUGH_POINTS = 10
"""Fewer may well say nothing of one another, in a run that is sound."""
_FAR_INFLOW = 0.05
"""Of the case's speed. No flow meter is out by more."""
_CLEARLY = 2
"""Standard deviations."""
_TOO_RARE = 0.01
"""A chance."""
_FAR = 3
"""Standard deviations: chance exceeds so many once in 370 times."""


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A finished run, as far as its statistics go."""

    problem: Problem
    expected: Expectations
    posterior: Posterior
    history: Sequence[Iteration]
    comparison: Comparison
    left_out: dict[str, LeftOut]

    def findings(self) -> Iterator[Finding]:
        """Those whose cures matter most come first."""
        yield from self._runaway()
        yield from self._about_outliers()
        yield from self._about_prior()
        yield from self._about_inflow()
        yield from self._about_spread()
        yield from self._about_unseen_data()
        yield from self._about_residuals()
        yield from self._about_iterations()

    @cached_property
    def _probes(self) -> Probes:
        return as_fitted(self.problem.probes, self._scales)

    @property
    def _scales(self) -> Scales:
        return self.posterior.error_scales or Scales()

    @cached_property
    def _balance(self) -> Balance:
        return Balance.of(self.posterior, self._probes.data)

    @cached_property
    def _gaps(self) -> np.ndarray:
        """What is left of each value (K,), once the fit and the shared errors are taken off."""
        mean = self.posterior.predictions.mean(axis=0)
        return mean + self._probes.shared_part(mean) - self._probes.measured.values

    def _named(self, rows: np.ndarray) -> str:
        """The first few of these values, each with its miss in the stated sigmas."""
        measured = self.problem.probes.measured
        return "; ".join(
            f"{Path(measured.place(row)).name}, {measured.kinds[row]} "
            f"({abs(self._gaps[row]) / measured.sigma[row]:.0f} sigmas)"
            for row in rows[:_PLACES_NAMED]
        )

    @property
    def _more_freedom(self) -> list[Cure]:
        """The unknowns that the study could add."""
        tables = "stress", "discrepancy"
        return [
            Cure(f"add [{name}]") for name in tables if name not in self.problem.unknowns.shares
        ]

    def _of_scales(self, cure: Cure) -> list[Cure]:
        """That cure, unless the prior is the local one, which has no scales to set."""
        record = self.problem.prior_record
        return [] if record and record.get("typical_length") else [cure]

    def _runaway(self) -> Iterator[Finding]:
        unknowns = self.problem.unknowns
        log_ratio = unknowns.log_ratio(self.posterior.estimate, slice(None))
        cell = np.abs(log_ratio).argmax()
        if abs(log_ratio[cell]) > np.log(_RUNAWAY_FACTOR):
            factor = np.exp(min(log_ratio[cell], _LARGEST_EXPONENT))
            place = written_point(self.problem.case.mesh.centres[cell])
            yield Finding(
                "runaway",
                f"nut has run away: it is {written(factor)} times the baseline at {place}.",
                [*self._more_freedom, RAISE_SIGMAS, LOWER_PRIOR],
            )

    def _about_outliers(self) -> Iterator[Finding]:
        # The fit judges a value beside its neighbours, so it may weigh down one that looks sound.
        is_far = np.abs(self._gaps) > _FAR * self.problem.probes.measured.sigma
        factors = np.where(is_far, self._scales.outliers, 1)
        if count := np.count_nonzero(factors > 1):
            worst = np.argsort(-factors, kind="stable")[:count]
            yield Finding(
                "outliers",
                f"{count} of {len(factors)} values disagree with all the others, and got "
                f"less weight: {self._named(worst)}.",
                [Cure("check them"), Cure("refine the mesh there, if they are right")],
            )

    def _about_inflow(self) -> Iterator[Finding]:
        """Only a robust fit says so."""
        speed = (self.comparison.inflow or {}).get("speed")
        if not (speed and self._scales.model.has_outliers):
            return
        shift = speed.posterior - speed.baseline
        if abs(shift) > max(_FAR_INFLOW * speed.baseline, _CLEARLY * speed.std):
            yield Finding(
                "inflow-moved",
                f"The inflow comes out {abs(shift) / speed.baseline:.0%} "
                f"{'faster' if shift > 0 else 'slower'} than the case's: "
                f"{written(speed.posterior)} for {written(speed.baseline)}.",
                [
                    Cure("lower inflow.speed_sigma if the case's was metered"),
                    Cure("check the measurements' calibration"),
                ],
            )

    def _about_prior(self) -> Iterator[Finding]:
        balance = self._balance
        shares = self.problem.unknowns.shares
        keys = "prior.sigma and stress.sigma" if "stress" in shares else "prior.sigma"
        cures = [Cure(f"raise {keys}", "prior", 1), *self.expected.to_widen, *self._more_freedom]
        cures.append(Cure("check the measurements' units"))
        estimate = self.posterior.estimate
        inflow = shares.get("inflow", slice(0))
        of_inflow = estimate[inflow]
        beyond = self.expected.beyond_reach(self.history[0])
        if len(outliers(of_inflow / self._scales.on_prior(len(estimate))[inflow])):
            evidence = f"the inflow is {np.abs(of_inflow).max():.1f} sigmas from the case's"
            cures = [
                Cure("correct the case's inflow"),
                Cure("raise the sigmas of [inflow]"),
                cures[-1],
            ]
        elif excess := balance.prior_excess:
            evidence = (
                f"in the directions that they inform, about {max(balance.directions, 1):.0f}, they "
                f"pull {excess:.1f} times as far as it expects"
            )
        elif beyond:
            evidence = f"{beyond} of {balance.values} values lie far outside its predictions"
        else:
            return
        yield Finding(
            "prior-too-narrow",
            f"The prior is too narrow for the data: {evidence}. The error bars are then too small.",
            cures,
        )

    def _about_spread(self) -> Iterator[Finding]:
        in_ensemble = np.count_nonzero(~self.problem.unknowns.after_solve)
        if self.expected.has_collapsed(replace(self._balance, modes=int(in_ensemble))):
            yield Finding(
                "collapsed",
                "The ensemble has collapsed, so its spread is no error bar.",
                [self.expected.against_collapse],
            )
        if self.history[0].spread < _NO_SPREAD:
            yield Finding(
                "insensitive",
                "The predictions hardly differ between members, so the measurements say nothing "
                "about nut.",
                [Cure("measure where the flow is sheared"), Cure("check prior.region")],
            )

    def _about_unseen_data(self) -> Iterator[Finding]:
        held_out = self.comparison.held_out
        misfit = self.comparison.misfit
        if held_out and held_out.posterior > max(held_out.baseline, _POOR_FIT):
            yield Finding(
                "held-out-worse",
                "The held-out values are fitted worse than by the baseline.",
                [*self._more_freedom, *self._of_scales(LENGTHEN_SCALES), RAISE_SIGMAS],
            )
        if held_out and held_out.chance is not None and held_out.chance < _TOO_RARE:
            yield Finding(
                "outside-bands",
                f"The 90% bands hold only {held_out.within_90_percent_band:.0%} of the held-out "
                "values, which chance does not explain. The error bars are too small.",
                [*self.expected.to_widen, *self._more_freedom, RAISE_SIGMAS],
            )
        if held_out and held_out.loses_to_kriging:
            yield Finding(
                "kriging-better",
                f"The held-out values are missed by {held_out.over_kriging:.2f} times as much as "
                "if the baseline's errors at the probes were only interpolated, with no physics.",
                [*self._more_freedom, Cure("refine the mesh"), Cure("check the case's inflow")],
            )
        points = self.left_out.get("point")
        worse = [(name, each) for name, each in self.left_out.items() if not each.is_better]
        if worse and points and points.groups >= _ENOUGH_POINTS:
            name, each = worse[0]
            yield Finding(
                "no-better",
                f"The fit predicts unseen data no better than the baseline: a {name} that is left "
                f"out is missed by {written(each.posterior)} sigmas, against "
                f"{written(each.baseline)}.",
                [Cure("check the measurements and their sigmas"), MEASURE_MORE],
            )
        delivered = misfit.posterior or 0
        of_mean = misfit.ensemble_mean or 0
        if delivered > max(_BAD_FIT, 2 * of_mean):
            yield Finding(
                "nonlinear",
                f"The flow in posterior/ misses the data by {written(delivered)} sigmas, and the "
                f"members' mean flow by {written(of_mean)}: the flow is far from linear in "
                "log nut.",
                [Cure("use UMean"), MEASURE_MORE],
            )

    def _about_residuals(self) -> Iterator[Finding]:
        probes = self._probes
        if excess := self._balance.noise_excess:
            is_widened = self._scales.on_noise(self.problem.probes.data).max() > 1
            widened = ", even as widened" if is_widened else ""
            yield Finding(
                "poor-fit",
                f"The residuals are {excess:.1f} times as large as the measurements' errors would "
                f"leave{widened}. The error bars are then too small.",
                [
                    RAISE_SIGMAS,
                    *self.expected.to_widen,
                    *self._more_freedom,
                    *self._of_scales(SHORTEN_SCALES),
                ],
            )
        missed = outliers(self._gaps / probes.measured.sigma)
        if len(missed):
            yield Finding(
                "unfitted",
                f"{len(missed)} of {len(self._gaps)} values cannot be fitted: "
                f"{self._named(missed)}.",
                [Cure("check them"), RAISE_SIGMAS, *self._of_scales(SHORTEN_SCALES)],
            )
        shared = self.comparison.shared_errors
        scores = [
            row.estimate / each.sigma for row, each in zip(shared, probes.shared, strict=True)
        ]
        if len(large := outliers(np.array(scores))):
            each = shared[large[0]]
            yield Finding(
                "shared-error",
                f"The fit needs a {each.name} of {written(each.estimate, digits=2)} in "
                f"{each.where}, though its sigma is {written(each.sigma, digits=2)}.",
                [Cure("check that file's calibration and units"), Cure("check the case's inflow")],
            )

    def _about_iterations(self) -> Iterator[Finding]:
        if self.posterior.converged:
            return
        remaining = self.history[-1].remaining
        gap = "before the members had settled"
        other = Cure("raise inversion.members")
        if remaining is not None:
            gap = f"{written(remaining)} standard deviations short of the most probable answer"
            other = USE_ENSEMBLE
        why = "The run reached max_iterations"
        cures = [MORE_ITERATIONS]
        if self.posterior.stalled:
            why = "The steps stopped helping"
            cures = [*cures, RAISE_SIGMAS, other]
        yield Finding("unconverged", f"{why} {gap}.", cures)


def missed(found: Mapping[str, Answer]) -> Iterator[Finding]:
    """Warn of each quantity that was measured and held out, if the two error bars are far apart."""
    for name, each in found.items():
        if each.measured is None or each.fitted:
            continue
        reach = _FAR * np.hypot(each.std or 0, each.sigma or 0)
        if each.posterior is None or abs(each.posterior - each.measured) > reach:
            yield Finding(
                "quantity-missed",
                f"{name!r} comes out as {each.result}, but was measured as "
                f"{each.written(each.measured, each.sigma)}, so its error bar does not hold.",
                [Cure("check that measurement"), Cure("fit it by removing its held_out")],
            )

"""The fifth stage: solve the flow that the user gets, write the results, and test them."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from dafoam_bc.coarse.linear import CoarseSetup
from dafoam_bc.coarse.response import coarse_response
from dafoam_bc.foam.solve.relaxation import RELAXATIONS
from dafoam_bc.forward.records import SolveResult
from dafoam_bc.inversion.data import rms
from dafoam_bc.inversion.gap import Explained, Gap
from dafoam_bc.inversion.terms import Scales
from dafoam_bc.measured.probes import Probes
from dafoam_bc.results.comparison import Comparison
from dafoam_bc.results.delivery import delivered
from dafoam_bc.results.held_out import chance_of_so_few, error_over_kriging
from dafoam_bc.results.moments import FlowMoments
from dafoam_bc.results.places import PlaceReader
from dafoam_bc.results.unseen import in_sigmas, leave_out
from dafoam_bc.results.weights import as_learnt, error_terms, widened
from dafoam_bc.store.carried import Carried
from dafoam_bc.store.predictions import FITTED, HELD_OUT, Predictions
from dafoam_bc.store.summary import (
    CoarseResponse,
    ErrorTerm,
    LeftOut,
    Misfit,
    SolvedSamples,
    Widened,
)
from dafoam_bc.study.invert import Inversion
from dafoam_bc.study.load import LoadedStudy
from dafoam_bc.study.model import Model
from dafoam_bc.unknowns.estimate import Estimate
from dafoam_bc.verdict.bands import Bands, solve_samples

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """What the user gets.

    Attributes:
        failure: why the estimate could not be solved, if so. `solve` is then a stand-in's.
        samples: how the bands held samples that were solved, if the study asks for any.
        left_out: how well a "point" and a "profile" are predicted when left out of the fit.
        misfit_as_stated: in the user's own sigmas, if the run added to them.
        error_terms, widening: what the data made of each term of the error.
        carried: the account of any correction that was carried over, with how well it fitted.
        coarse_response: how any coarse case answered to the fit.
    """

    estimate: Estimate
    solve: SolveResult
    failure: str | None
    comparison: Comparison
    samples: SolvedSamples | None
    left_out: dict[str, LeftOut]
    misfit_as_stated: Misfit | None
    error_terms: list[ErrorTerm]
    widening: Widened | None
    carried: Carried | None
    coarse_response: CoarseResponse | None


def deliver(study: LoadedStudy, model: Model, inversion: Inversion) -> Delivery:
    """Write all the run folder's results but the summary."""
    problem = model.problem
    forward = model.forward
    results = model.results
    posterior = inversion.posterior
    places = PlaceReader(problem, study.settings, study.places, study.keeps_speeds)
    moments = results.readings.over(posterior, places)
    estimate, solve, failure = delivered(forward, problem, posterior, inversion.state.kept, moments)
    log.debug("Writing the results")
    comparison = results.write(posterior, moments, estimate)
    results.write_places(posterior, places, moments.further[0], estimate)
    relaxation = RELAXATIONS[str(solve.relaxation)]
    results.write_case(posterior, moments, estimate, forward.pool.frozen, relaxation)
    samples = None
    if inversion.fit and (count := study.settings.inversion.solved_samples):
        bands = Bands(posterior, inversion.fit, moments, comparison.quantities)
        samples = solve_samples(forward, problem, bands, count)
    forward.pool.ledger.save()
    carried = problem.carried
    if carried and problem.is_measured:
        carried = carried.model_copy(update={"misfit": inversion.history[0].misfit_of_mean})
    left_out, terms = _explained(model, inversion)
    wanted = study.settings.inversion
    scales = posterior.error_scales
    widens = (wanted.widen or wanted.robust) and not wanted.learn_scales
    return Delivery(
        estimate=estimate,
        solve=solve,
        failure=failure,
        comparison=_with_held_out_tested(model, inversion, moments, comparison),
        samples=samples,
        left_out=left_out,
        misfit_as_stated=_as_stated(study.problem.probes, comparison.predictions[FITTED]),
        error_terms=terms,
        widening=widened(problem.probes, scales) if scales and widens else None,
        carried=carried,
        coarse_response=_coarse_response(model, estimate),
    )


def _coarse_response(model: Model, estimate: Estimate) -> CoarseResponse | None:
    if not isinstance(setup := model.forward.linear, CoarseSetup):
        return None
    data = model.problem.probes.data
    return coarse_response(setup, data, estimate.coefficients, model.baseline.flow, estimate.flow)


def _explained(model: Model, inversion: Inversion) -> tuple[dict[str, LeftOut], list[ErrorTerm]]:
    """What the linear fit says of values that are left out, and of each term of the error."""
    probes = model.problem.probes
    if not (inversion.fit and model.problem.is_measured):
        return {}, []
    scales = inversion.posterior.error_scales or Scales()
    explained = Explained(Gap.of(inversion.fit, probes.data, scales), scales)
    unseen = leave_out(
        probes, inversion.fit.predictions, model.baseline.solve.predictions, explained
    )
    model.results.write_left_out(unseen)
    terms = error_terms(model.problem, scales, explained) if scales.model.terms else []
    return {name: each.summary for name, each in unseen.items()}, terms


def _with_held_out_tested(
    model: Model, inversion: Inversion, moments: FlowMoments, comparison: Comparison
) -> Comparison:
    problem = model.problem
    if not (problem.held_out and comparison.held_out and moments.held_out is not None):
        return comparison
    learnt = as_learnt(problem.held_out, problem.probes, inversion.posterior.error_scales)
    share = comparison.held_out.within_90_percent_band
    at = comparison.predictions
    tests = {
        "chance": chance_of_so_few(share, learnt, moments.held_out),
        "over_kriging": error_over_kriging(
            problem.probes, at[FITTED], problem.held_out, at[HELD_OUT]
        ),
    }
    return replace(comparison, held_out=comparison.held_out.model_copy(update=tests))


def _as_stated(probes: Probes, predicted: Predictions) -> Misfit | None:
    if not np.any(probes.mesh_sigma):
        return None
    factors = probes.measured.sigma / probes.stated.sigma
    before, after = (
        rms(factors * in_sigmas(probes, each)) for each in (predicted.baseline, predicted.posterior)
    )
    return Misfit(baseline=before, posterior=after)

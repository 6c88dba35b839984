"""The fifth stage: solve the flow that the user gets, write the results, and test them."""

import logging
from dataclasses import dataclass

from dafoam_bc.foam.solve.relaxation import RELAXATIONS
from dafoam_bc.forward.records import SolveResult
from dafoam_bc.results.comparison import Comparison
from dafoam_bc.results.delivery import delivered
from dafoam_bc.results.unseen import left_out_errors, left_out_predictions
from dafoam_bc.results.weights import as_fitted, widened
from dafoam_bc.store.carried import Carried
from dafoam_bc.store.summary import LeftOut, SolvedSamples, Widened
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
        widening: what the data made of the stated sigmas, if they had a say.
        carried: the account of any correction that was carried over, with how well it fitted.
    """

    estimate: Estimate
    solve: SolveResult
    failure: str | None
    comparison: Comparison
    samples: SolvedSamples | None
    left_out: dict[str, LeftOut]
    widening: Widened | None
    carried: Carried | None


def deliver(study: LoadedStudy, model: Model, inversion: Inversion) -> Delivery:
    """Write all the run folder's results but the summary."""
    problem = model.problem
    forward = model.forward
    results = model.results
    posterior = inversion.posterior
    moments = results.readings.over(posterior)
    estimate, solve, failure = delivered(forward, problem, posterior, inversion.state.kept, moments)
    log.debug("Writing the results")
    comparison = results.write(posterior, moments, estimate)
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
    has_a_say = posterior.error_scales or (study.settings.inversion.widen and problem.is_measured)
    return Delivery(
        estimate=estimate,
        solve=solve,
        failure=failure,
        comparison=comparison,
        samples=samples,
        left_out=_left_out(model, inversion),
        widening=widened(problem.probes, posterior) if has_a_say else None,
        carried=carried,
    )


def _left_out(model: Model, inversion: Inversion) -> dict[str, LeftOut]:
    if not (inversion.fit and model.problem.is_measured):
        return {}
    fitted = as_fitted(model.problem.probes, inversion.posterior)
    unseen = left_out_predictions(fitted, inversion.fit, inversion.posterior.widening)
    model.results.write_left_out(unseen)
    return left_out_errors(fitted, unseen, model.baseline.solve.predictions)

"""The baseline beside the posterior, as the summary has it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.measured.probes import Probes
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.problem.problem import Problem
from dafoam_bc.problem.truth import relative_errors
from dafoam_bc.results.held_out import inside_bands, skill_by_kind
from dafoam_bc.results.weights import as_fitted
from dafoam_bc.store.predictions import FITTED, HELD_OUT, Predictions
from dafoam_bc.store.summary import (
    Answer,
    FieldError,
    HeldOut,
    Inferred,
    Misfit,
    SharedErrorRow,
)
from dafoam_bc.unknowns.inflow import Inflow
from dafoam_bc.unknowns.joint import Unknowns
from dafoam_bc.unknowns.wall import Wall


@dataclass(frozen=True)
class Comparison:
    """The baseline beside the posterior, as the summary has it."""

    misfit: Misfit
    held_out: HeldOut | None
    errors: dict[str, FieldError] | None
    inflow: dict[str, Inferred] | None
    shared_errors: list[SharedErrorRow]
    quantities: dict[str, Answer] = field(default_factory=dict)
    wall: Inferred | None = None
    predictions: Mapping[str, Predictions] = field(default_factory=dict)


def compare(
    problem: Problem,
    posterior: Posterior,
    estimate: np.ndarray,
    flows: Mapping[str, Flow],
    predictions: Mapping[str, Predictions],
    answers: list[Answer],
) -> Comparison:
    """Sum up a posterior.

    Args:
        estimate: the coefficients (M,) of the flow that is handed over.
        flows: that flow as "posterior", and the "baseline".
        predictions: by the probes' use, FITTED or HELD_OUT.
        answers: one for each of the problem's quantities.
    """
    unknowns = problem.unknowns
    held_out = errors = None
    if problem.held_out:
        held_out = _held_out(problem.held_out, predictions[HELD_OUT])
    if problem.truth:
        nuts = {"baseline": unknowns.nut.baseline, "posterior": unknowns.nut_values(estimate)}
        before, after = (
            relative_errors(flows[name], nuts[name], problem.truth, problem.case.mesh.volumes)
            for name in ("baseline", "posterior")
        )
        errors = {key: FieldError(baseline=before[key], posterior=after[key]) for key in before}
    names = [each.wanted.name for each in problem.quantities]
    misfits = _misfits(problem.probes.data, predictions[FITTED]) if problem.is_measured else {}
    return Comparison(
        misfit=Misfit(**misfits),
        held_out=held_out,
        errors=errors,
        inflow=_inflow(unknowns, posterior, estimate),
        shared_errors=_shared_errors(problem.probes, posterior),
        quantities=dict(zip(names, answers, strict=True)),
        wall=_wall(unknowns, posterior, estimate),
        predictions=predictions,
    )


def _held_out(probes: Probes, predicted: Predictions) -> HeldOut:
    return HeldOut(
        **_misfits(probes.data, predicted),
        within_90_percent_band=float(inside_bands(predicted).mean()),
        kinds=skill_by_kind(predicted, probes.levels),
    )


def _misfits(data: Data, predicted: Predictions) -> dict[str, float]:
    return {
        "baseline": data.misfit(predicted.baseline),
        "posterior": data.misfit(predicted.posterior),
        "ensemble_mean": data.misfit(predicted.mean),
    }


def _inflow(
    unknowns: Unknowns, posterior: Posterior, estimate: np.ndarray
) -> dict[str, Inferred] | None:
    if not isinstance(inflow := unknowns.get("inflow"), Inflow):
        return None
    before, after, samples = (
        inflow.numbers(each[..., unknowns.shares["inflow"]])
        for each in (0 * estimate, estimate, posterior.coefficients)
    )
    return {
        name: Inferred(
            baseline=abs(float(before[name])), posterior=float(after[name]), std=values.std(ddof=1)
        )
        for name, values in samples.items()
    }


def _wall(unknowns: Unknowns, posterior: Posterior, estimate: np.ndarray) -> Inferred | None:
    if not isinstance(wall := unknowns.get("wall"), Wall):
        return None
    after, samples = (
        wall.mean_factor(unknowns.taken_by("wall", each))
        for each in (estimate, posterior.coefficients)
    )
    return Inferred(baseline=1.0, posterior=float(after), std=samples.std(ddof=1))


def _shared_errors(probes: Probes, posterior: Posterior) -> list[SharedErrorRow]:
    if not probes.shared:
        return []
    fitted = as_fitted(probes, posterior.error_scales)
    samples, variances = fitted.data.shared_errors(posterior.predictions)
    stds = np.sqrt(samples.var(axis=0, ddof=1) + variances)
    return [
        SharedErrorRow(
            name=each.name,
            where=each.where,
            sigma=each.sigma,
            estimate=widened.sigma * mean,
            std=widened.sigma * std,
        )
        for each, widened, mean, std in zip(
            probes.shared, fitted.shared, samples.mean(axis=0), stds, strict=True
        )
    ]

"""From a posterior, of any method, to the run folder's results and the summary's figures."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dafoam_bc.files import write_arrays
from dafoam_bc.foam.io.fields import VELOCITY, CellField
from dafoam_bc.foam.solve.export import write_solved_case
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.relaxation import Relaxation
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.posterior import BAND, Moments, Posterior, streamed_moments
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.study.probes import Probes
from dafoam_bc.study.problem import Problem
from dafoam_bc.study.store.folder import RunFolder
from dafoam_bc.study.store.predictions import FITTED, HELD_OUT, Predictions, write_predictions
from dafoam_bc.study.store.summary import (
    Answer,
    FieldError,
    HeldOut,
    Inferred,
    Misfit,
    SharedErrorRow,
)
from dafoam_bc.study.store.views import cuts, lines_through, walls_within
from dafoam_bc.study.truth import relative_errors
from dafoam_bc.study.verdict.answers import answers, with_fitted
from dafoam_bc.study.verdict.unseen import Unseen, in_sigmas
from dafoam_bc.unknowns.case_prior import focus_of
from dafoam_bc.unknowns.estimate import Estimate
from dafoam_bc.unknowns.inflow import Inflow
from dafoam_bc.unknowns.joint import Unknowns


@dataclass(frozen=True)
class FlowMoments:
    """Over the posterior's flows: U and p in the cells, the report's lines, the probes by use."""

    mean: Flow
    std: Flow
    lines: Moments
    probes: dict[str, Moments]
    walls: Moments
    quantities: np.ndarray
    """(samples, quantities), with NaN where a sample has none."""


@dataclass(frozen=True)
class Comparison:
    """The baseline beside the posterior, as the summary has it."""

    misfit: Misfit
    held_out: HeldOut | None
    errors: dict[str, FieldError] | None
    inflow: dict[str, Inferred] | None
    shared_errors: list[SharedErrorRow]
    quantities: dict[str, Answer] = field(default_factory=dict)


class Results:
    """Writes a run's results. Making one writes `view.npz`, the geometry that they are drawn on."""

    def __init__(self, problem: Problem, folder: RunFolder, baseline: Flow) -> None:
        self._problem, self._folder, self._baseline = problem, folder, baseline
        self._probes = {FITTED: problem.probes}
        if problem.held_out:
            self._probes[HELD_OUT] = problem.held_out
        measured = problem.probes.measured
        points = problem.prober.locator.flattened(measured.points)
        view = cuts(problem.case.mesh, focus_of(problem.prior_record), points)
        self._cells = view["cells"]
        self._lines = lines = lines_through(problem.prober, measured, view["window"])
        drawn = {"line_points": lines.points, "line_axis": lines.axis, "line_kind": lines.kind}
        self._walls = walls_within(
            problem.prober,
            Measurements.joined([each.measured for each in self._probes.values()]),
            view["window"],
            [name for each in problem.quantities for name in each.wanted.patch],
        )
        write_arrays(folder / "view.npz", view | drawn | self._walls.arrays())

    def moments(self, posterior: Posterior) -> FlowMoments:
        """Take all that the results need from the posterior's flows, in one pass over them."""
        cells, quantities = self._baseline.cell_count, []

        def flows() -> Iterator[Flow]:
            for flow in (Flow(vector, cells) for vector in posterior.solutions):
                quantities.append([each(flow) for each in self._problem.quantities])
                yield flow

        in_cells, lines, walls, *probes = streamed_moments(
            flows(),
            lambda flow: flow.in_cells,
            self._lines,
            self._walls,
            *(each.operator for each in self._probes.values()),
        )
        by_use = dict(zip(self._probes, probes, strict=True))
        mean, std = (Flow(each, cells) for each in in_cells)
        return FlowMoments(mean, std, lines, by_use, walls, np.array(quantities))

    def write(
        self, posterior: Posterior, moments: FlowMoments, estimate: Estimate | None = None
    ) -> Comparison:
        """Write the arrays and the table. Until there is an `estimate`, the mean flow stands in."""
        problem, unknowns = self._problem, self._problem.unknowns
        coefficients = estimate.coefficients if estimate else posterior.estimate
        flows = {
            "baseline": self._baseline,
            "posterior": estimate.flow if estimate else moments.mean,
        }
        nuts = {
            "baseline": unknowns.nut.baseline,
            "posterior": unknowns.nut.values(unknowns.of_nut(coefficients)),
        }
        samples = {"coefficients": posterior.coefficients, "predictions": posterior.predictions}
        write_arrays(self._folder / "ensemble.npz", samples | {"estimate": coefficients})
        predictions = {
            use: Predictions(
                measured=probes.measured,
                baseline=probes.operator(flows["baseline"]),
                posterior=probes.operator(flows["posterior"]),
                mean=moments.probes[use].mean,
                std=moments.probes[use].std,
                # Values that were not fitted have no say in their own offsets and gains.
                shared=(probes.shared_part if use == FITTED else probes.levels)(
                    moments.probes[use].mean
                ),
            )
            for use, probes in self._probes.items()
        }
        write_predictions(self._folder / "predictions.csv", predictions)
        self._write_fields(posterior, moments, flows, nuts, coefficients)

        held_out = errors = None
        if problem.held_out:
            data, predicted = problem.held_out.data, predictions[HELD_OUT]
            reach = BAND * np.hypot(
                predicted.std, posterior.widening.noise * problem.held_out.band_sigma
            )
            inside = float(
                np.mean(np.abs(predicted.mean + predicted.shared - data.values) <= reach)
            )
            held_out = HeldOut(**_misfits(data, predicted), within_90_percent_band=inside)
        if problem.truth:
            before, after = (
                relative_errors(flows[name], nuts[name], problem.truth, problem.case.mesh.volumes)
                for name in ("baseline", "posterior")
            )
            errors = {key: FieldError(baseline=before[key], posterior=after[key]) for key in before}
        samples_of = with_fitted(problem.quantities, moments.quantities, posterior.predictions)
        return Comparison(
            Misfit(**_misfits(problem.probes.data, predictions[FITTED])),
            held_out,
            errors,
            _inflow(unknowns, posterior, coefficients),
            _shared_errors(problem.probes, posterior),
            answers(problem.quantities, flows, samples_of, problem.truth),
        )

    def write_left_out(self, unseen: dict[str, Unseen]) -> None:
        """Write `left_out.npz`: errors in sigmas, with each point or profile left out."""
        probes = self._problem.probes
        predicted = {name: each.predictions for name, each in unseen.items()}
        predicted["baseline"] = probes.operator(self._baseline)
        errors = {name: in_sigmas(probes, each) for name, each in predicted.items()}
        write_arrays(self._folder / "left_out.npz", errors)

    def _write_fields(
        self,
        posterior: Posterior,
        moments: FlowMoments,
        flows: dict[str, Flow],
        nuts: dict[str, np.ndarray],
        estimate: np.ndarray,
    ) -> None:
        """Write `fields.npz`: what the report draws, on the cells and lines of `view.npz`."""
        cells, truth, unknowns = self._cells, self._problem.truth, self._problem.unknowns
        walls = {f"wall_{name}": self._walls(flow) for name, flow in flows.items()}
        if truth:
            flows = flows | {"truth": Flow.of(truth.U)}
            nuts = nuts if truth.nut is None else nuts | {"truth": truth.nut}
        log_ratio = posterior.moments(lambda w: unknowns.nut.log_ratio(unknowns.of_nut(w), cells))
        fields = {
            "log_mean": log_ratio.mean,
            "log_std": log_ratio.std,
            "U_mean": moments.mean.U[cells],
            "U_std": moments.std.U[cells],
            "line_mean": moments.lines.mean,
            "line_std": moments.lines.std,
            **{f"U_{name}": flow.U[cells] for name, flow in flows.items()},
            **{f"line_{name}": self._lines(flow) for name, flow in flows.items()},
            **{f"nut_{name}": nut[cells] for name, nut in nuts.items()},
            "wall_std": moments.walls.std,
            **walls,
        }
        if unknowns.get("stress"):
            fields["stress"] = unknowns.fields(estimate)["stress"].values[cells]
        write_arrays(self._folder / "fields.npz", fields)

    def write_case(
        self,
        posterior: Posterior,
        moments: FlowMoments,
        estimate: Estimate,
        frozen: FrozenCase,
        relaxation: Relaxation,
    ) -> None:
        """Write `posterior/`: the estimate as a case, with every field's mean and spread."""
        case, unknowns = self._problem.case, self._problem.unknowns
        fields = unknowns.fields(estimate.coefficients) | unknowns.moment_fields(posterior)
        fields["UMean"] = CellField(VELOCITY, moments.mean.U)
        fields["UStd"] = CellField(VELOCITY, moments.std.U)
        inputs = unknowns.inputs(estimate.coefficients)
        with self._folder.replacing("posterior") as path:
            write_solved_case(case, frozen, path, inputs, estimate.flow, relaxation, fields)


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


def _shared_errors(probes: Probes, posterior: Posterior) -> list[SharedErrorRow]:
    if not probes.shared:
        return []
    samples, variances = probes.data.shared_errors(posterior.predictions)
    stds = np.sqrt(samples.var(axis=0, ddof=1) + posterior.widening.noise**2 * variances)
    return [
        SharedErrorRow(
            name=each.name,
            where=each.where,
            sigma=each.sigma,
            estimate=each.sigma * mean,
            std=each.sigma * std,
        )
        for each, mean, std in zip(probes.shared, samples.mean(axis=0), stds, strict=True)
    ]

"""From a posterior, of any method, to the run folder's results and the summary's figures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dafoam_bc.files import write_arrays
from dafoam_bc.foam.io.fields import VELOCITY, CellField
from dafoam_bc.foam.solve.export import write_solved_case
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.relaxation import Relaxation
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.posterior import BAND, Moments, Posterior, streamed_moments
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.channels import Conditions
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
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
from dafoam_bc.study.truth import relative_errors, true_values
from dafoam_bc.study.verdict.answers import QuantitySamples, answer
from dafoam_bc.study.verdict.unseen import Unseen, in_sigmas
from dafoam_bc.study.verdict.weights import as_fitted, held_out_sigma
from dafoam_bc.unknowns.case_prior import focus_of
from dafoam_bc.unknowns.estimate import Estimate
from dafoam_bc.unknowns.inflow import Inflow
from dafoam_bc.unknowns.joint import Unknowns
from dafoam_bc.unknowns.wall import Wall


@dataclass(frozen=True)
class FlowMoments:
    """Over the posterior's flows: U and p in the cells, the report's lines, the probes by use.

    None of it has the mesh's error.
    """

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
    wall: Inferred | None = None


class _Member(NamedTuple):
    flow: Flow
    conditions: Conditions


class Results:
    """Writes a run's results. Making one writes `view.npz`, the geometry that they are drawn on.

    `linearised` says that the posterior's flows are linear changes of one, and were not solved.
    """

    def __init__(
        self, problem: Problem, folder: RunFolder, baseline: Flow, linearised: bool = False
    ) -> None:
        self._problem, self._folder, self._baseline = problem, folder, baseline
        self._linearised = linearised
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
        problem, cells = self._problem, self._baseline.cell_count
        samples = QuantitySamples(problem.quantities)

        def members() -> Iterator[_Member]:
            for vector, w in zip(posterior.solutions, posterior.coefficients, strict=False):
                member = _Member(Flow(vector, cells), problem.unknowns.conditions(w))
                samples.add(*member)
                yield member

        found = streamed_moments(members(), *self._readings)
        values = samples.values(self._linearised)
        # A method's own predictions of what it fitted are those that agree with the measurement.
        if fitted := self._fitted:
            own = posterior.predictions[: len(values), -len(fitted) :]
            values[:, fitted] = np.where(np.isnan(values[:, fitted]), np.nan, own)
        return self._named(found, values)

    def write_interim(self, posterior: Posterior, flow: Flow) -> Comparison:
        """Write results from the estimate's solved `flow` alone. Only fitted values have bands."""
        member = _Member(flow, self._problem.unknowns.conditions(posterior.estimate))
        values = [read(member) for read in self._readings]
        no_samples = np.empty((0, len(self._problem.quantities)))
        moments = self._named([Moments(each, 0 * each) for each in values], no_samples)
        moments.probes[FITTED] = Moments.of(posterior.predictions)
        return self.write(posterior, moments)

    @property
    def _readings(self) -> list[Callable[[_Member], np.ndarray]]:
        def reading(operator: Operator) -> Callable[[_Member], np.ndarray]:
            return lambda member: operator.under(member.conditions)(member.flow)

        return [
            lambda member: member.flow.in_cells,
            lambda member: self._lines(member.flow),
            lambda member: self._walls(*member),
            *(reading(each.operator) for each in self._probes.values()),
        ]

    def _named(self, readings: list[Moments], quantities: np.ndarray) -> FlowMoments:
        in_cells, lines, walls, *probes = readings
        by_use = dict(zip(self._probes, probes, strict=True))
        mean, std = (Flow(each, self._baseline.cell_count) for each in in_cells)
        return FlowMoments(mean, std, lines, by_use, walls, quantities)

    @property
    def _fitted(self) -> list[int]:
        """The numbers of the quantities that are fitted, and so are the last of the values."""
        return [n for n, each in enumerate(self._problem.quantities) if each.wanted.is_fitted]

    @cached_property
    def _true_values(self) -> list[float]:
        problem = self._problem
        if not problem.truth:
            return [np.nan] * len(problem.quantities)
        return true_values(problem.truth, problem.quantities, problem.prober)

    def _answers(self, member: _Member, moments: FlowMoments, jumps: Jumps) -> list[Answer]:
        problem, found = self._problem, []
        for each, samples, truth in zip(
            problem.quantities, moments.quantities.T, self._true_values, strict=True
        ):
            numbers = {"baseline": each(self._baseline), "posterior": each(*member), "truth": truth}
            found.append(answer(each, numbers, samples, jumps, problem.probes.mesh_error))
        return found

    def _with_mesh_error(self, moments: FlowMoments, jumps: Jumps) -> FlowMoments:
        """Widen the bands of fields, lines and walls. A probe has that error in its sigma."""
        if not (share := self._problem.probes.mesh_error):
            return moments
        lines, walls = (
            Moments(each.mean, np.hypot(each.std, share * view.jumps(jumps)))
            for each, view in ((moments.lines, self._lines), (moments.walls, self._walls))
        )
        std = np.hypot(moments.std.vector, share * jumps.in_cells.vector)
        return replace(moments, std=Flow(std, moments.std.cell_count), lines=lines, walls=walls)

    def _predictions(
        self, posterior: Posterior, member: _Member, moments: FlowMoments, answers: list[Answer]
    ) -> dict[str, Predictions]:
        found = {}
        for use, probes in self._probes.items():
            mean, std = (each.copy() for each in moments.probes[use])
            fitted = self._fitted if use == FITTED else []
            # A fitted quantity has one error bar, here as in the summary.
            for row, number in enumerate(fitted, -len(fitted)):
                if (own := answers[number].std) is not None:
                    mean[row], std[row] = np.nanmean(moments.quantities[:, number]), own
            if use == FITTED:
                shared = as_fitted(probes, posterior).shared_part(mean)
                band_sigma = probes.measured.sigma
            else:  # values that were not fitted have no say in their own offsets and gains
                shared = probes.levels(mean)
                band_sigma = held_out_sigma(probes, self._problem.probes, posterior)
            found[use] = Predictions(
                measured=probes.measured,
                baseline=probes.operator(self._baseline),
                posterior=probes.operator.under(member.conditions)(member.flow),
                mean=mean,
                std=std,
                shared=shared,
                band_sigma=band_sigma,
            )
        return found

    def write(
        self, posterior: Posterior, moments: FlowMoments, estimate: Estimate | None = None
    ) -> Comparison:
        """Write the arrays and the table. Until there is an `estimate`, the mean flow stands in."""
        problem, unknowns = self._problem, self._problem.unknowns
        coefficients = estimate.coefficients if estimate else posterior.estimate
        flow = estimate.flow if estimate else moments.mean
        member, jumps = (
            _Member(flow, unknowns.conditions(coefficients)),
            Jumps(problem.prober, flow),
        )
        flows = {"baseline": self._baseline, "posterior": flow}
        nuts = {"baseline": unknowns.nut.baseline, "posterior": unknowns.nut_values(coefficients)}
        samples = {"coefficients": posterior.coefficients, "predictions": posterior.predictions}
        write_arrays(self._folder / "ensemble.npz", samples | {"estimate": coefficients})
        answers = self._answers(member, moments, jumps)
        predictions = self._predictions(posterior, member, moments, answers)
        write_predictions(self._folder / "predictions.csv", predictions)
        bands = self._with_mesh_error(moments, jumps)
        self._write_fields(posterior, bands, flows, nuts, coefficients)

        held_out = errors = None
        if problem.held_out:
            data, predicted = problem.held_out.data, predictions[HELD_OUT]
            reach = BAND * np.hypot(predicted.std, predicted.band_sigma)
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
        names = [each.wanted.name for each in problem.quantities]
        return Comparison(
            Misfit(**_misfits(problem.probes.data, predictions[FITTED])),
            held_out,
            errors,
            _inflow(unknowns, posterior, coefficients),
            _shared_errors(problem.probes, posterior),
            dict(zip(names, answers, strict=True)),
            _wall(unknowns, posterior, coefficients),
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
        walls = {
            "wall_baseline": self._walls(flows["baseline"]),
            "wall_posterior": self._walls(flows["posterior"], unknowns.conditions(estimate)),
        }
        if truth:
            flows = flows | {"truth": Flow.of(truth.U)}
            nuts = nuts if truth.nut is None else nuts | {"truth": truth.nut}
        log_ratio = unknowns.log_ratio_moments(posterior, cells)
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
        moments = self._with_mesh_error(moments, Jumps(self._problem.prober, estimate.flow))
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


def _wall(unknowns: Unknowns, posterior: Posterior, estimate: np.ndarray) -> Inferred | None:
    if not isinstance(wall := unknowns.get("wall"), Wall):
        return None
    after, samples = (
        wall.mean_factor(each[..., unknowns.shares["wall"]])
        for each in (estimate, posterior.coefficients)
    )
    return Inferred(baseline=1.0, posterior=float(after), std=samples.std(ddof=1))


def _shared_errors(probes: Probes, posterior: Posterior) -> list[SharedErrorRow]:
    if not probes.shared:
        return []
    fitted = as_fitted(probes, posterior)
    samples, variances = fitted.data.shared_errors(posterior.predictions)
    stds = np.sqrt(samples.var(axis=0, ddof=1) + posterior.widening.noise**2 * variances)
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

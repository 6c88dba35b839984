"""Writing a posterior's arrays, its table of predictions, and `posterior/`."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dafoam_bc.files import write_arrays
from dafoam_bc.foam.case.turbulence import turbulence_fields
from dafoam_bc.foam.io.fields import DIMENSIONLESS, VELOCITY, CellField
from dafoam_bc.foam.solve.export import write_solved_case
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.relaxation import Relaxation
from dafoam_bc.inversion.posterior import Moments, Posterior
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.problem.problem import Problem
from dafoam_bc.problem.truth import true_values
from dafoam_bc.results.answers import QuantitySamples, answer
from dafoam_bc.results.comparison import Comparison, compare
from dafoam_bc.results.drawn import Drawing
from dafoam_bc.results.moments import FlowMoments, Member, Readings
from dafoam_bc.results.places import PlaceReader
from dafoam_bc.results.readme import README
from dafoam_bc.results.samples import write_samples
from dafoam_bc.results.unseen import Unseen, in_sigmas
from dafoam_bc.results.weights import as_fitted, as_learnt, mesh_factor
from dafoam_bc.store.folder import SPEEDS, RunFolder
from dafoam_bc.store.predictions import FITTED, HELD_OUT, Predictions, write_predictions
from dafoam_bc.store.summary import (
    Answer,
)
from dafoam_bc.unknowns.estimate import Estimate
from dafoam_bc.unknowns.moments import moment_fields


class Results:
    """Writes a run's results. `samples` gathers the quantities of the posterior's flows."""

    def __init__(
        self, problem: Problem, folder: RunFolder, baseline: Flow, samples: type[QuantitySamples]
    ) -> None:
        self._problem = problem
        self._folder = folder
        self._baseline = baseline
        self._probes = {FITTED: problem.probes}
        if problem.held_out:
            self._probes[HELD_OUT] = problem.held_out
        self._drawing = drawing = Drawing(problem, folder, self._probes)
        self.readings = Readings(
            problem, self._probes, drawing.lines, drawing.walls, drawing.surfaces, samples
        )

    @cached_property
    def _true_values(self) -> list[float]:
        problem = self._problem
        if not problem.truth:
            return [np.nan] * len(problem.quantities)
        return true_values(problem.truth, problem.quantities, problem.prober)

    def _mesh_error(self, posterior: Posterior) -> float:
        """The share of each jump between cells that the bands count."""
        return self._problem.probes.mesh_error * mesh_factor(posterior.error_scales)

    def _answers(
        self, member: Member, moments: FlowMoments, jumps: Jumps, share: float
    ) -> list[Answer]:
        problem = self._problem
        found = []
        for each, samples, truth in zip(
            problem.quantities, moments.quantities.T, self._true_values, strict=True
        ):
            numbers = {"baseline": each(self._baseline), "posterior": each(*member), "truth": truth}
            found.append(answer(each, numbers, samples, jumps, share))
        return found

    def _predictions(
        self, posterior: Posterior, member: Member, moments: FlowMoments, answers: list[Answer]
    ) -> dict[str, Predictions]:
        found = {}
        has_discrepancy = member.conditions.discrepancy is not None
        as_solved = replace(member.conditions, discrepancy=None)
        for use, probes in self._probes.items():
            mean, std = (each.copy() for each in moments.probes[use])
            fitted = self._problem.fitted_quantities if use == FITTED else []
            # A fitted quantity has one error bar, here as in the summary.
            for row, number in enumerate(fitted, -len(fitted)):
                if (own := answers[number].std) is not None:
                    mean[row] = np.nanmean(moments.quantities[:, number])
                    std[row] = own
            if use == FITTED:
                shared = as_fitted(probes, posterior.error_scales).shared_part(mean)
                band_sigma = probes.measured.sigma
            else:  # values that were not fitted have no say in their own offsets and gains
                shared = probes.levels(mean)
                band_sigma = as_learnt(
                    probes, self._problem.probes, posterior.error_scales
                ).band_sigma
            found[use] = Predictions(
                measured=probes.measured,
                baseline=probes.operator(self._baseline),
                posterior=probes.operator.under(member.conditions)(member.flow),
                mean=mean,
                std=std,
                shared=shared,
                band_sigma=band_sigma,
                solved=probes.operator.under(as_solved)(member.flow) if has_discrepancy else None,
            )
        return found

    def write(
        self, posterior: Posterior, moments: FlowMoments, estimate: Estimate | None = None
    ) -> Comparison:
        """Write the arrays and the table. Until there is an `estimate`, the mean flow stands in."""
        problem = self._problem
        unknowns = self._problem.unknowns
        coefficients = estimate.coefficients if estimate else posterior.estimate
        conditions = unknowns.conditions(coefficients)
        flow = estimate.flow if estimate else conditions.solved(moments.mean)
        member = Member(flow, conditions)
        jumps = Jumps(problem.prober, flow)
        flows = {"baseline": self._baseline, "posterior": flow}
        nuts = {"baseline": unknowns.nut.baseline, "posterior": unknowns.nut_values(coefficients)}
        samples = {"coefficients": posterior.coefficients, "predictions": posterior.predictions}
        write_arrays(self._folder / "ensemble.npz", samples | {"estimate": coefficients})
        mesh_error = self._mesh_error(posterior)
        answers = self._answers(member, moments, jumps, mesh_error)
        predictions = self._predictions(posterior, member, moments, answers)
        write_predictions(self._folder / "predictions.csv", predictions)
        write_samples(self._folder / "samples.csv", problem.quantities, moments.quantities)
        bands = self.readings.with_mesh_error(moments, jumps, mesh_error)
        self._drawing.write_fields(posterior, bands, flows, nuts, coefficients)
        flows["posterior"] = conditions.seen(flow)
        return compare(problem, posterior, coefficients, flows, predictions, answers)

    def write_places(
        self, posterior: Posterior, reader: PlaceReader, moments: Moments, estimate: Estimate
    ) -> None:
        """Write the results at named points and on maps, from the `moments` of the `reader`."""
        member = Member(estimate.flow, self._problem.unknowns.conditions(estimate.coefficients))
        found = reader.results(self._baseline, member, moments, self._mesh_error(posterior))
        found.write(self._folder)
        self._folder.clear(SPEEDS)
        if reader.speeds:
            write_arrays(self._folder / SPEEDS, {"speeds": np.array(reader.speeds)})

    def write_left_out(self, unseen: dict[str, Unseen]) -> None:
        """Write `left_out.npz`: errors in sigmas, with each point or profile left out."""
        probes = self._problem.probes
        errors = {name: each.errors for name, each in unseen.items()}
        errors["baseline"] = in_sigmas(probes, probes.operator(self._baseline))
        write_arrays(self._folder / "left_out.npz", errors)

    def write_case(
        self,
        posterior: Posterior,
        moments: FlowMoments,
        estimate: Estimate,
        frozen: FrozenCase,
        relaxation: Relaxation,
    ) -> None:
        """Write `posterior/`: the estimate as a case, with every field's mean and spread."""
        case = self._problem.case
        unknowns = self._problem.unknowns
        fields = unknowns.fields(estimate.coefficients) | moment_fields(unknowns, posterior)
        jumps = Jumps(self._problem.prober, estimate.flow)
        moments = self.readings.with_mesh_error(moments, jumps, self._mesh_error(posterior))
        fields["UMean"] = CellField(VELOCITY, moments.mean.U)
        fields["UStd"] = CellField(VELOCITY, moments.std.U)
        if unknowns.transfer:
            fields["uninformed"] = CellField(DIMENSIONLESS, np.array(unknowns.transfer.uninformed))
        inputs = unknowns.inputs(estimate.coefficients)
        k = unknowns.conditions(estimate.coefficients).k_of(self._problem.prober.k)
        fields |= turbulence_fields(k, inputs.nut)
        with self._folder.replacing("posterior") as path:
            write_solved_case(case, frozen, path, inputs, estimate.flow, relaxation, fields)
            (path / "README.md").write_text(README)

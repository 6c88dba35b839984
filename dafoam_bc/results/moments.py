"""The means and spreads of all that is read from a posterior's flows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dafoam_bc.inversion.posterior import Moments, Posterior, streamed_moments
from dafoam_bc.measured.probes import Probes
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.channels import Conditions
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.operator import Operator
from dafoam_bc.problem.problem import Problem
from dafoam_bc.quantities.formulas import with_formulas
from dafoam_bc.results.answers import QuantitySamples
from dafoam_bc.store.predictions import FITTED
from dafoam_bc.views.lines import Lines
from dafoam_bc.views.surfaces import Surfaces
from dafoam_bc.views.walls import Walls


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
    surfaces: Moments
    quantities: np.ndarray
    """(samples, quantities), with NaN where a sample has none."""
    held_out: np.ndarray | None = None
    """(samples, values), what each sample reads at the probes that are held out."""
    further: Sequence[Moments] = ()
    """Those of any further readers that were given."""


class Member(NamedTuple):
    """A flow, and the inflow and wall factors that it was solved under."""

    flow: Flow
    conditions: Conditions


class Readings:
    """Reads flows in the cells, on the report's lines, walls and surfaces, and at the probes.

    Args:
        probes: by their use, FITTED or HELD_OUT.
        samples: gathers the quantities of the posterior's flows.
    """

    def __init__(
        self,
        problem: Problem,
        probes: Mapping[str, Probes],
        lines: Lines,
        walls: Walls,
        surfaces: Surfaces,
        samples: type[QuantitySamples],
    ) -> None:
        self._problem = problem
        self._probes = probes
        self._lines = lines
        self._walls = walls
        self._surfaces = surfaces
        self._samples = samples
        self._cell_count = problem.case.mesh.cell_count

    def over(self, posterior: Posterior, *further: Callable[[Member], np.ndarray]) -> FlowMoments:
        """Take all that the results need from the posterior's flows, in one pass over them."""
        problem = self._problem
        samples = self._samples(problem.quantities)
        held_out = []

        def members() -> Iterator[Member]:
            conditions = problem.unknowns.each_conditions(posterior.coefficients)
            for vector, own in zip(posterior.solutions, conditions, strict=False):
                member = Member(Flow(vector, self._cell_count), own)
                samples.add(*member)
                if problem.held_out:
                    held_out.append(problem.held_out.operator.under(member.conditions)(member.flow))
                yield member

        readers = self._readers
        found = streamed_moments(members(), *readers, *further)
        values = samples.values()
        # A method's own predictions of what it fitted are those that agree with the measurement.
        if fitted := problem.fitted_quantities:
            own = posterior.predictions[: len(values), -len(fitted) :]
            values[:, fitted] = np.where(np.isnan(values[:, fitted]), np.nan, own)
        values = with_formulas(problem.quantities, values, kept=fitted)
        moments = self._named(found[: len(readers)], values)
        return replace(moments, held_out=np.array(held_out), further=found[len(readers) :])

    def of_estimate(self, posterior: Posterior, flow: Flow) -> FlowMoments:
        """From the estimate's solved `flow` alone. Only the fitted values have a spread."""
        member = Member(flow, self._problem.unknowns.conditions(posterior.estimate))
        values = [read(member) for read in self._readers]
        no_samples = np.empty((0, len(self._problem.quantities)))
        moments = self._named([Moments(each, 0 * each) for each in values], no_samples)
        moments.probes[FITTED] = Moments.of(posterior.predictions)
        return moments

    def with_mesh_error(self, moments: FlowMoments, jumps: Jumps, share: float) -> FlowMoments:
        """Add a `share` of the jumps to fields, lines and walls. A probe has it in its sigma."""
        if not share:
            return moments

        def widened(own: Moments, view: Lines | Walls | Surfaces) -> Moments:
            return Moments(own.mean, np.hypot(own.std, share * view.jumps(jumps)))

        std = np.hypot(moments.std.vector, share * jumps.in_cells.vector)
        return replace(
            moments,
            std=Flow(std, self._cell_count),
            lines=widened(moments.lines, self._lines),
            walls=widened(moments.walls, self._walls),
            surfaces=widened(moments.surfaces, self._surfaces),
        )

    @property
    def _readers(self) -> list[Callable[[Member], np.ndarray]]:
        def reader(operator: Operator) -> Callable[[Member], np.ndarray]:
            return lambda member: operator.under(member.conditions)(member.flow)

        return [
            lambda member: member.conditions.seen(member.flow).in_cells,
            lambda member: self._lines(*member),
            lambda member: self._walls(*member),
            lambda member: self._surfaces(*member),
            *(reader(each.operator) for each in self._probes.values()),
        ]

    def _named(self, readings: list[Moments], quantities: np.ndarray) -> FlowMoments:
        in_cells, lines, walls, surfaces, *probes = readings
        by_use = dict(zip(self._probes, probes, strict=True))
        mean, std = (Flow(each, self._cell_count) for each in in_cells)
        return FlowMoments(mean, std, lines, by_use, walls, surfaces, quantities)

"""The arrays that the report draws: `view.npz` and `fields.npz`."""

from collections.abc import Mapping

import numpy as np

from dafoam_bc.files import write_arrays
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.study.measured.probes import Probes
from dafoam_bc.study.problem import Problem
from dafoam_bc.study.results.moments import FlowMoments
from dafoam_bc.study.store.folder import RunFolder
from dafoam_bc.study.store.views import cuts, lines_through, walls_within
from dafoam_bc.unknowns.case_prior import focus_of
from dafoam_bc.unknowns.moments import log_ratio_moments


class Drawing:
    """The `cells`, `lines` and `walls` that results are drawn on. Making one writes `view.npz`.

    Args:
        probes: by their use, FITTED or HELD_OUT.
    """

    def __init__(self, problem: Problem, folder: RunFolder, probes: Mapping[str, Probes]) -> None:
        self._problem = problem
        self._folder = folder
        measured = problem.probes.measured
        points = problem.prober.locator.flattened(measured.points)
        view = cuts(problem.case.mesh, focus_of(problem.prior_record), points)
        self.cells = view["cells"]
        self.lines = lines = lines_through(problem.prober, measured, view["window"])
        drawn = {"line_points": lines.points, "line_axis": lines.axis, "line_kind": lines.kind}
        self.walls = walls_within(
            problem.prober,
            Measurements.joined([each.measured for each in probes.values()]),
            view["window"],
            [name for each in problem.quantities for name in each.wanted.patch],
        )
        write_arrays(folder / "view.npz", view | drawn | self.walls.arrays())

    def write_fields(
        self,
        posterior: Posterior,
        moments: FlowMoments,
        flows: dict[str, Flow],
        nuts: dict[str, np.ndarray],
        estimate: np.ndarray,
    ) -> None:
        """Write `fields.npz`: what the report draws, on the cells and lines of `view.npz`."""
        cells = self.cells
        truth = self._problem.truth
        unknowns = self._problem.unknowns
        walls = {
            "wall_baseline": self.walls(flows["baseline"]),
            "wall_posterior": self.walls(flows["posterior"], unknowns.conditions(estimate)),
        }
        if truth:
            flows = flows | {"truth": Flow.of(truth.U)}
            nuts = nuts if truth.nut is None else nuts | {"truth": truth.nut}
        log_ratio = log_ratio_moments(unknowns, posterior, cells)
        fields = {
            "log_mean": log_ratio.mean,
            "log_std": log_ratio.std,
            "U_mean": moments.mean.U[cells],
            "U_std": moments.std.U[cells],
            "line_mean": moments.lines.mean,
            "line_std": moments.lines.std,
            **{f"U_{name}": flow.U[cells] for name, flow in flows.items()},
            **{f"line_{name}": self.lines(flow) for name, flow in flows.items()},
            **{f"nut_{name}": nut[cells] for name, nut in nuts.items()},
            "wall_std": moments.walls.std,
            **walls,
        }
        if unknowns.get("stress"):
            fields["stress"] = unknowns.fields(estimate)["stress"].values[cells]
        write_arrays(self._folder / "fields.npz", fields)

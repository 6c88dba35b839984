"""The arrays that the report draws: `view.npz` and `fields.npz`."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.files import write_arrays
from dafoam_bc.foam.case.case import Case
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.measured.probes import Probes
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.kinds import KINDS, SCALAR, TURBULENCE, VECTOR
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.profiles import in_order
from dafoam_bc.problem.problem import Problem
from dafoam_bc.quantities.quantity import openings
from dafoam_bc.quantities.walls import main_direction
from dafoam_bc.results.moments import FlowMoments
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.unknowns.case_prior import focus_of
from dafoam_bc.unknowns.moments import log_ratio_moments
from dafoam_bc.views.cuts import cuts_within
from dafoam_bc.views.framing import Framing, framed
from dafoam_bc.views.lines import lines_through
from dafoam_bc.views.surfaces import surfaces_within
from dafoam_bc.views.walls import walls_within


class Drawing:
    """The `cells`, `lines`, `walls` and `surfaces` that results are drawn on.

    Args:
        probes: by their use, FITTED or HELD_OUT.
    """

    def __init__(self, problem: Problem, folder: RunFolder, probes: Mapping[str, Probes]) -> None:
        self._problem = problem
        self._folder = folder
        self._is_view_written = False
        prober = problem.prober
        mesh = prober.mesh
        values = Measurements.joined([each.measured for each in probes.values()])
        placed = values[np.isin(values.kinds, KINDS)]  # a measured quantity has no place
        points = prober.locator.flattened(placed.points)
        stream = main_direction(mesh, problem.case.values("U"))
        framing = framed(mesh, focus_of(problem.prior_record), points, stream)
        cuts = cuts_within(mesh, framing, points, in_order(placed.files.astype(str)))
        wanted = [each.wanted for each in problem.quantities]
        is_scalar = any(len(each.operator.scalar) for each in probes.values())

        self.cells = cuts["cells"]
        self.lines = lines_through(prober, placed, framing, SCALAR if is_scalar else VECTOR)
        named = [name for each in wanted for name in each.patch]
        self.walls = walls_within(prober, values, framing, named)
        self.surfaces = surfaces_within(prober, framing)
        self._view = (
            cuts
            | self.lines.arrays()
            | self.walls.arrays()
            | self.surfaces.arrays(framing, wanted)
            | _scales(problem.case, framing)
        )

    def write_fields(
        self,
        posterior: Posterior,
        moments: FlowMoments,
        flows: dict[str, Flow],
        nuts: dict[str, np.ndarray],
        estimate: np.ndarray,
    ) -> None:
        """Write `fields.npz`, and at first the `view.npz` that it belongs to.

        Args:
            moments: of the posterior's flows, with the mesh's error.
            flows, nuts: the "baseline" and the "posterior". A nut is (cells,), in m2/s.
            estimate: the posterior's coefficients, (modes,).
        """
        cells = self.cells
        truth = self._problem.truth
        unknowns = self._problem.unknowns
        conditions = unknowns.conditions(estimate)
        on_walls = {
            "wall_baseline": self.walls(flows["baseline"]),
            "wall_posterior": self.walls(flows["posterior"], conditions),
            "wall_std": moments.walls.std,
            "surface_baseline": self.surfaces(flows["baseline"]),
            "surface_posterior": self.surfaces(flows["posterior"], conditions),
            "surface_std": moments.surfaces.std,
        }
        on_lines = {
            "baseline": self.lines(flows["baseline"]),
            "posterior": self.lines(flows["posterior"], conditions),
        }
        flows = flows | {"posterior": conditions.seen(flows["posterior"])}
        if truth:
            flows = flows | {"truth": Flow.of(truth.U)}
            on_lines["truth"] = self.lines(flows["truth"])
            on_lines["truth"][np.isin(self.lines.kinds, TURBULENCE)] = np.nan  # its k is not read
            nuts = nuts if truth.nut is None else nuts | {"truth": truth.nut}
        log_ratio = log_ratio_moments(unknowns, posterior, cells)
        on_lines |= {"mean": moments.lines.mean, "std": moments.lines.std}
        fields = {
            "log_mean": log_ratio.mean,
            "log_std": log_ratio.std,
            "U_mean": moments.mean.U[cells],
            "U_std": moments.std.U[cells],
            **{f"U_{name}": flow.U[cells] for name, flow in flows.items()},
            **{f"line_{name}": values[0] for name, values in on_lines.items()},
            **{f"minor_line_{name}": values[1:] for name, values in on_lines.items()},
            **{f"nut_{name}": nut[cells] for name, nut in nuts.items()},
            **on_walls,
        }
        if unknowns.get("stress"):
            fields["stress"] = unknowns.fields(estimate)["stress"].values[cells]
        if unknowns.transfer:
            fields["uninformed"] = unknowns.transfer.uninformed[cells]
        if not self._is_view_written:
            self._folder.clear("fields.npz")  # an earlier start's may be on another view
            write_arrays(self._folder / "view.npz", self._view)
            self._is_view_written = True
        write_arrays(self._folder / "fields.npz", fields)


def _scales(case: Case, framing: Framing) -> dict[str, np.ndarray]:
    """The `viscosity` in m2/s and, if there are bodies, the `inflow_speed` in m/s by area."""
    found = {}
    with suppress(InputError):  # it is not constant
        found["viscosity"] = np.array(case.viscosity)
    if len(framing.bodies) and (inlets := openings(case)[0]):
        mesh = case.mesh
        U = case.values("U")[mesh.owner]
        for patch in inlets:
            if (given := case.field("U").on(patch)) is not None:
                U[patch.faces] = given
        faces = mesh.faces_of(inlets)
        areas = np.linalg.norm(mesh.face_areas[faces], axis=1)
        found["inflow_speed"] = np.array(areas @ np.linalg.norm(U[faces], axis=1) / areas.sum())
    return found

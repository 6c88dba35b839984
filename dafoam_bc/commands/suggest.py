"""`suggest`: the places where velocity probes would most reduce the uncertainty."""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import Faults, InputError, nearest
from dafoam_bc.execution.placement import Placement
from dafoam_bc.files import write_text
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.inversion.design import Design, greedy_design
from dafoam_bc.measured.probes import Probes
from dafoam_bc.mesh.directions import vector_axes
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.kinds import VELOCITY
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.prober import Prober
from dafoam_bc.problem.linearising import linear_algebra
from dafoam_bc.problem.measurements import fitted_probes
from dafoam_bc.problem.problem import load_unknowns, study_prober, study_quantities
from dafoam_bc.problem.workspace import (
    Workspace,
    linear_plan,
    open_with_workers,
    open_workspace,
    staged_case,
)
from dafoam_bc.quantities.walls import main_direction
from dafoam_bc.report.style import save
from dafoam_bc.report.suggestion import draw_suggestion
from dafoam_bc.results.weights import mesh_factor
from dafoam_bc.sensor_design import candidates, spread
from dafoam_bc.sensor_design.directions import Readings, Spread
from dafoam_bc.unknowns.case_prior import PriorRecord, focus_of
from dafoam_bc.unknowns.joint import Unknowns
from dafoam_bc.views.cuts import cuts

_HEADING = "x,y,z"
_MOST_PROBES = 1000
_MOST_CELLS = 5000
"""That stand for the whole flow, whose variance they give to a few percent."""
_USUAL_ERROR = 0.01
"""Of the top speed."""
_CLEARANCE = 0.1
"""Of the prior's shortest length scale."""
_ROUNDING = 1e-9
"""A smaller share of a quantity, or of a coordinate, is rounding."""
log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Request:
    """The command's flags. `kinds` are the components that each probe reads."""

    count: int
    sigma: float | None = None
    quantity: str | None = None
    region: Sequence[float] | None = None
    allowed: Path | None = None
    clearance: float | None = None
    kinds: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Suggestion:
    """`points` (count, 3), best first. `spreads` are the target's, from none of them to all."""

    points: np.ndarray
    spreads: np.ndarray
    target: str
    stage: str
    kinds: Sequence[str]
    sigma: float
    figure: Path


def suggest(settings: Settings, request: Request, output: Path) -> Suggestion | None:
    """Write the places to `output`. Returns None on MPI ranks that only served."""
    _check(settings, request, output)
    with open_with_workers(settings, with_observations=False) as opened:
        found = opened and _suggested(*opened, request)
    if found:
        rows = (",".join(f"{x:.9g}" for x in point) for point in found.points)
        write_text(output, "\n".join([_HEADING, *rows, ""]))
    return found


def _check(settings: Settings, request: Request, output: Path) -> None:
    faults = Faults()
    names = [each.name for each in settings.quantities]
    if not 1 <= request.count <= _MOST_PROBES:
        faults.append(f"--count is {request.count}. Give from 1 to {_MOST_PROBES}.")
    if request.sigma is not None and not 1e-30 < request.sigma < 1e30:
        faults.append(f"--sigma is {request.sigma}. Give the probes' error in m/s, above zero.")
    if request.clearance is not None and not request.clearance >= 0:
        faults.append(f"--clearance is {request.clearance}. Give a distance in m, or 0.")
    if wrong := sorted(set(request.kinds) - set(VELOCITY[:3])):
        faults.append(f"--component is '{wrong[0]}'. Choose from {', '.join(VELOCITY[:3])}.")
    if request.quantity is not None and request.quantity not in names:
        cure = nearest(request.quantity, names) if names else "Add it under [[quantities]]."
        faults.append(f"The study has no quantity '{request.quantity}'. {cure}")
    cases = [each.resolve() for each in settings.cases]
    if any(output.resolve().is_relative_to(case) for case in cases):
        faults.append(f"{output} is inside a case, which is never written to. Change --output.")
    elif not output.absolute().parent.is_dir():
        faults.append(f"{output} is in a folder that does not exist. Change --output.")
    elif output.exists() and not _holds_only_places(output, request.allowed):
        faults.append(f"{output} holds something else, which would be lost. Change --output.")
    faults.raise_any()


def _holds_only_places(path: Path, allowed: Path | None) -> bool:
    if not path.is_file() or (allowed and allowed.resolve() == path.resolve()):
        return False
    with path.open(errors="replace") as stream:
        return stream.readline(len(_HEADING) + 1) in ("", _HEADING + "\n")


def _suggested(workspace: Workspace, workers: Placement, request: Request) -> Suggestion:
    settings = workspace.settings
    folder = workspace.folder
    case = staged_case(workspace)
    faults = Faults()
    prober = study_prober(workspace, case, faults)
    probes = None
    quantities = study_quantities(settings, prober, faults)
    faults.raise_any()
    if settings.has_measurements:
        probes = fitted_probes(workspace, prober, quantities).probes
    unknowns, record = load_unknowns(workspace, case)
    estimate = spread.Estimate.of(workspace, case, unknowns, probes)
    points = _places(prober, record, request)
    solved = np.abs(vector_axes(case.mesh)).max(axis=0) > _ROUNDING
    kinds = list(dict.fromkeys(request.kinds)) or np.array(VELOCITY[:3])[solved].tolist()
    sigma = request.sigma or _USUAL_ERROR * float(np.linalg.norm(estimate.flow.U, axis=1).max())
    planned = Measurements.at(np.repeat(points, len(kinds), axis=0), np.tile(kinds, len(points)))
    places = prober.operator(planned)
    aim = next((each for each in quantities if each.wanted.name == request.quantity), None)
    conditions = unknowns.conditions(estimate.coefficients)
    if aim and np.isnan(aim(estimate.flow, conditions)):
        raise InputError(
            f"The flow has no {aim.wanted.kind} for '{aim.wanted.name}', so no probe can be aimed "
            "at it. Leave out --quantity."
        )
    whole = _of_flow(prober, record, solved)
    readings = Readings(
        places=places,
        target=aim.operator if aim else Operator.of_rows(whole),
        measured=probes.operator if probes else None,
        sigma=probes.measured.sigma if probes else np.empty(0),
    )
    root, left_out = _spread(
        workspace, workers, prober, unknowns, estimate, readings, probes, sigma
    )
    if share := (settings.observations.mesh_error or 0) * mesh_factor(estimate.scales):
        jumps = Jumps(prober, estimate.flow)
        own = (
            [aim.jump(jumps, aim(estimate.flow, conditions))]
            if aim
            else whole @ jumps.in_cells.vector
        )
        left_out += (share * np.concatenate([jumps.at(planned), own])) ** 2
    design = _design(root, left_out, len(points), len(kinds), sigma, request.count)
    if design.spreads[0] <= _ROUNDING * (abs(aim(estimate.flow)) if aim else 0):
        raise InputError(f"The study leaves '{request.quantity}' no uncertainty. Aim at another.")
    found = Suggestion(
        points=points[design.chosen]
        * (np.abs(points[design.chosen]) > _ROUNDING * np.abs(points).max()),
        spreads=design.spreads,
        target=_with_unit(aim.wanted.name, aim.unit) if aim else "U, in m/s",
        stage="with the study's measurements" if probes else "before any measurement",
        kinds=kinds,
        sigma=sigma,
        figure=folder / "suggested.png",
    )
    flat = prober.locator.flattened(points)
    stream = main_direction(case.mesh, case.values("U"))
    view = cuts(case.mesh, focus_of(record), flat[design.chosen], stream)
    figure = draw_suggestion(view, case.mesh.centres, flat, design, found.target)
    save(figure, found.figure)
    return found


def _design(
    root: np.ndarray, left_out: np.ndarray, places: int, kinds: int, sigma: float, count: int
) -> Design:
    """Choose `count` places. What the `root` has `left_out` is noise to a probe, and stays."""
    A, T = np.split(root, [places * kinds])
    noise = np.sqrt(sigma**2 + left_out[: len(A)])
    floor = left_out[len(A) :].sum()
    design = greedy_design((A / noise[:, None]).reshape(places, kinds, -1), T, count)
    spreads = np.sqrt(design.spreads**2 + floor)
    return Design(
        design.chosen, spreads, design.gains * (design.spreads[0] / (spreads[0] or 1)) ** 2
    )


def _with_unit(name: str, unit: str) -> str:
    return f"{name}, in {unit}" if unit else name


def _places(prober: Prober, record: PriorRecord, request: Request) -> np.ndarray:
    box = None if request.region is None else np.reshape(request.region, (2, 3))
    clearance = request.clearance
    if request.allowed:
        points = candidates.listed_places(request.allowed, prober, box, clearance or 0)
    else:
        lengths = record["length_scales"] or record["typical_length"]
        scales = np.broadcast_to(lengths, 3)[np.isnan(prober.defaults)]
        clearance = _CLEARANCE * scales.min() if clearance is None else clearance
        if box is None and focus_of(record):
            box = np.array(focus_of(record))
        points = candidates.cell_places(prober, box, clearance)
    if len(points) < request.count:
        raise InputError(
            f"Only {len(points)} places are allowed, and --count is {request.count}. Lower that or "
            "--clearance, or allow more with --region or --allowed."
        )
    return points


def _of_flow(prober: Prober, record: PriorRecord, solved: np.ndarray) -> sparse.csr_array:
    """Rows whose squares add up to the mean of |U|^2, by volume, over the prior's region."""
    mesh = prober.mesh
    cells = np.arange(mesh.cell_count)
    if focus_of(record):
        cells = cells[candidates.inside(mesh.centres, np.array(focus_of(record)), prober)]
    weights = mesh.volumes[cells] / mesh.volumes[cells].sum()
    if len(cells) > _MOST_CELLS:
        counts = np.random.default_rng(0).multinomial(_MOST_CELLS, weights)
        cells = cells[counts > 0]
        weights = counts[counts > 0] / _MOST_CELLS
    columns = Flow.indices(mesh.cell_count).U[cells][:, solved].ravel()
    entries = np.repeat(np.sqrt(weights), solved.sum()), (np.arange(len(columns)), columns)
    return sparse.csr_array(entries, (len(columns), 4 * mesh.cell_count))


def _spread(
    workspace: Workspace,
    workers: Placement,
    prober: Prober,
    unknowns: Unknowns,
    estimate: spread.Estimate,
    readings: Readings,
    probes: Probes | None,
    sigma: float,
) -> Spread:
    """That of the places and the target, given what has been measured.

    It is from a linearisation if the case has one; else from the run's ensemble, or a new one.
    """
    try:
        equations = (
            None if unknowns.nonlinearisable else read_equations(prober.case, prober.varying)
        )
    except InputError:
        equations = None
    seed = workspace.settings.seed
    unsolved = spread.unsolved_spread(unknowns, estimate, readings, seed)
    if not equations:
        by_flow = estimate.by_flow(readings.planned, unknowns)
        if (root := spread.stored_root(workspace.folder, by_flow)) is not None:
            return Spread.of(root).plus(unsolved.first(len(root)))
    if equations:
        plan = linear_plan(workspace.settings, prober.mesh, workers.cores)
        with linear_algebra(workspace, workers, plan, equations, estimate.flow) as algebra:
            solved = spread.linear_spread(algebra, plan.solver, unknowns, estimate, readings, seed)
    else:
        settings = workspace.settings
        log.info(f"The case cannot be linearised: solving {settings.inversion.members} members.")
        with (
            tempfile.TemporaryDirectory(dir=workspace.folder.work.path) as scratch,
            open_workspace(
                settings.model_copy(update={"output": Path(scratch)}), with_observations=False
            ) as own,
        ):
            (own.folder / "prior.npz").symlink_to((workspace.folder / "prior.npz").absolute())
            by_flow = estimate.by_flow(readings.all, unknowns)
            root = spread.solved_root(
                own, workers, prober.case, unknowns, readings.places, sigma, by_flow
            )
        solved = Spread.of(root)
    root, left_out = solved.plus(unsolved)
    if probes:
        root = spread.conditioned(root, estimate.scales.applied(probes.data))
    return Spread(root, left_out[: len(root)])

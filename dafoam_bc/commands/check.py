"""`check`: read all that a study names, solve its baseline, and say what a run will cost."""

import logging
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dafoam_bc.config.running import InversionSettings
from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import InputError
from dafoam_bc.execution.placement import Placement
from dafoam_bc.forward.algebra import Plan
from dafoam_bc.forward.checks import held
from dafoam_bc.forward.checks.neutral import require_neutral_member
from dafoam_bc.forward.records import BASELINE
from dafoam_bc.forward.tuning import SOLVER_ERROR, solve_baseline
from dafoam_bc.inversion.ensemble.exploring import are_too_few
from dafoam_bc.inversion.method import QUICKEST_METHOD, method_named
from dafoam_bc.inversion.newton.low_rank import most_directions
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.measured.probes import Probes
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.problem.linearising import needed_equations, study_equations
from dafoam_bc.problem.problem import Problem, load_problem
from dafoam_bc.problem.workspace import (
    OTHER_BYTES_A_CELL,
    Workspace,
    linear_plan,
    open_with_workers,
    solver_pool,
)
from dafoam_bc.quantities.walls import main_direction
from dafoam_bc.report import overlay
from dafoam_bc.report.style import save
from dafoam_bc.results.weights import yardstick
from dafoam_bc.unknowns.case_prior import LOCAL
from dafoam_bc.verdict.advice import advised
from dafoam_bc.verdict.numerics import about_baseline
from dafoam_bc.verdict.plausibility import doubts
from dafoam_bc.verdict.transfer import about_transfer
from dafoam_bc.views.cuts import cuts

_STEPS_A_SOLVE = (40, 300)
"""The usual range for a warm-started member, from tuned settings to a case's own."""
_OTHER_SOLVES, _OTHER_LINEAR_SOLVES = 8, 5
"""The freezing step, the proof of a force, the baseline, four trials or one, and the delivery."""
_SECONDS_FOR_A_GB, _GROWTH = 15, 1.2
"""An iteration's linear algebra on two cores, and the power of its memory that it grows as."""
_STEPS_TO_ASSEMBLE, _STEPS_A_LINEAR_SOLVE = 50, (0.6, 3.3)
"""The iterative solver's work, in steps of simpleFoam on the same mesh. The range is that from the
slab to the bike, in docs/large-meshes.md."""
_MATRIX_BYTES_A_CELL = 3000
"""On disk, where several workers share that solver's matrices."""
_JACOBIANS = (1, 4)
"""The usual range in a run with that solver."""
_TANGENTS = 64
"""For the samples in the end."""
_PROCESS_BYTES, _BYTES_A_CELL = 200e6, 2000
"""Python with a solver beside it, and their mesh and fields."""
_JACOBIAN_BYTES = 3 * 8
"""For each value and mode: it is held as it came, whitened, and once more for the verdict."""
_FLOWS_A_MEMBER, _FLOWS_A_WORKER, _OTHER_FLOWS = 3, 5, 20
"""On disk at once: two iterations' and a start; a solver's own output; the rest and the results."""
_MARGIN = 0.5
"""Round the probes on their map, as a share of their extent."""
log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Cost:
    """What a run by one method should take.

    Attributes:
        solves, at_once: at most, in all and at the same time.
        seconds: the least and the most.
        memory_bytes: over all processes.
        linear_cells: how many it linearises on, if it does.
        linear_workers: how many run the iterative linear solver, if that is used.
    """

    method: str
    solves: int
    at_once: int
    seconds: tuple[float, ...]
    memory_bytes: float
    linear_cells: int | None = None
    linear_workers: int | None = None


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """A study that is ready to run, unless it has `absurdities`.

    Attributes:
        drift, misfit: the baseline's, relative to U and in sigmas.
        costs: by the study's own method, then by one of the other kind.
        obstacles: why the case cannot be linearised, if it cannot.
        held: what a linearisation would hold at its baseline effect.
        probes: those to be fitted, then any that are held out.
        figures: the files that show them over the baseline.
    """

    cells: int
    observations: int
    modes: int
    drift: float
    misfit: float
    costs: list[Cost]
    obstacles: list[str]
    held: list[str]
    disk_bytes: int
    probes: list[Probes]
    figures: list[Path]
    absurdities: list[str]


def check(settings: Settings) -> Forecast | None:
    """Raise an InputError that lists every fault. Returns None on MPI ranks that only served."""
    with open_with_workers(settings) as opened:
        return opened and _forecast(*opened)


def _forecast(workspace: Workspace, workers: Placement) -> Forecast:
    settings = workspace.settings
    problem = load_problem(workspace)
    data = problem.probes.data
    equations = needed_equations(settings, problem)
    plan = equations and linear_plan(settings, problem.case.mesh, workers.cores)  # or it refuses
    probes = [each for each in (problem.probes, problem.held_out) if each and len(each.measured)]
    found = [doubt for each in probes for doubt in doubts(each, problem.prober)]
    for doubt in (doubt for doubt in found if not doubt.is_absurd):
        log.warning(doubt.text)
    pool = solver_pool(workspace, workers, problem.case, problem.probes.operator)
    with pool.running():
        baseline = solve_baseline(pool, yardstick(problem.probes), settings.execution.timeout)
        if not workspace.folder.started:
            require_neutral_member(pool, baseline, problem.case, problem.unknowns.beside_nut)
    drift = problem.drift(pool.flow(BASELINE))
    of_sources = about_transfer(problem.carried) if problem.carried else ()
    for warning in advised([*of_sources, *about_baseline(drift)]):
        log.warning(warning.message)
    _warn_of_few_members(settings, len(problem.unknowns.variances), len(data.values))
    if (
        error := (baseline.probe_error / data.sigma).max(initial=0)
    ) > SOLVER_ERROR * data.resolution:
        log.warning(
            f"The flow does not settle: it wanders by {error:.2g} sigmas at the probes. Raise the "
            "sigmas, or use steadier schemes."
        )
    step_seconds = baseline.solver_seconds / baseline.steps
    obstacles = []
    costs = [_ensemble_cost(settings, problem, workers.count, step_seconds)]
    try:
        equations = equations or study_equations(settings, problem)
        plan = plan or linear_plan(settings, problem.case.mesh, workers.cores)
        costs.append(_linear_cost(settings, problem, equations, plan, workers.count, step_seconds))
    except InputError as error:
        obstacles = list(error.faults)
    costs.sort(key=lambda cost: cost.method != settings.inversion.method)
    members = settings.inversion.solves_at_once
    flows = _FLOWS_A_MEMBER * members + _FLOWS_A_WORKER * workers.count + _OTHER_FLOWS
    stored = sum(path.stat().st_size for path in workspace.folder.path.rglob("*") if path.is_file())
    shares_matrices = (costs[0].linear_workers or 0) > 1
    matrices = _MATRIX_BYTES_A_CELL * problem.case.mesh.cell_count if shares_matrices else 0
    return Forecast(
        cells=problem.case.mesh.cell_count,
        observations=len(data.values),
        modes=len(problem.unknowns.variances),
        drift=drift,
        misfit=data.misfit(baseline.predictions),
        costs=costs,
        obstacles=obstacles,
        held=list(equations.held) if equations else [],
        # posterior/ is another copy of the case, about as large as what is there now.
        disk_bytes=2 * stored + flows * pool.frozen.flow_bytes + matrices,
        probes=probes,
        figures=_draw(workspace, problem, probes) if probes else [],
        absurdities=[doubt.text for doubt in found if doubt.is_absurd],
    )


def _draw(workspace: Workspace, problem: Problem, probes: list[Probes]) -> list[Path]:
    case = problem.case
    folder = workspace.folder / "figures"
    measured = Measurements.joined([each.measured for each in probes])
    baselines = [b + each.levels(b) for each in probes for b in [each.operator(case.flow)]]
    names = {file: Path(file).name for file in set(measured.files)}
    labels = np.array([names[file] for file in measured.files], object)
    log.debug("Drawing the measurements")
    figures = {"measurements": overlay.over_baseline(measured, np.concatenate(baselines), labels)}
    points = problem.prober.locator.flattened(measured.points)
    low = case.mesh.points.min(axis=0)
    high = case.mesh.points.max(axis=0)
    margin = _MARGIN * np.ptp(points, axis=0).max() or np.inf
    window = np.clip([points.min(axis=0) - margin, points.max(axis=0) + margin], low, high)
    stream = main_direction(case.mesh, case.values("U"))
    if "position" not in (view := cuts(case.mesh, window.tolist(), points, stream)):
        speed = np.linalg.norm(case.values("U"), axis=1)
        figures["probes"] = overlay.places(view, speed, replace(measured, points=points))
    folder.mkdir(exist_ok=True)
    for name, figure in figures.items():
        save(figure, folder / f"{name}.png")
    return [folder / f"{name}.png" for name in figures]


def _warn_of_few_members(settings: Settings, modes: int, values: int) -> None:
    wanted = settings.inversion
    cure = (
        f"Raise inversion.members to {min(modes + 1, 2 * values):,}, or lengthen the length scales."
    )
    if settings.prior.kernel == LOCAL:
        cure = (
            'Use method = "gauss-newton", or kernel = "squared-exponential", which has few modes.'
        )
    if (
        values
        and not method_named(wanted.method).linearises
        and are_too_few(wanted.members, modes, values)
    ):
        log.warning(
            f"{wanted.members} members are too few for {modes:,} modes and {values:,} measured "
            "values. enrml and esmda will spend iterations on learning what the members miss, and "
            f"may use less of the data than they could. {cure}"
        )


def _ensemble_cost(settings: Settings, problem: Problem, workers: int, step_seconds: float) -> Cost:
    """That of the study's method if it is an ensemble's, and else of the default one."""
    wanted = settings.inversion
    if method_named(wanted.method).linearises:
        wanted = InversionSettings(max_iterations=wanted.max_iterations)
    solves = wanted.members * (_most_iterations(settings) + 1)
    solves += _OTHER_SOLVES + _guard_solves(problem)
    at_once = min(workers, wanted.members)
    return Cost(
        method=wanted.method,
        solves=solves,
        at_once=at_once,
        seconds=tuple(solves * steps * step_seconds / at_once for steps in _STEPS_A_SOLVE),
        memory_bytes=_memory(problem, at_once),
    )


def _linear_cost(
    settings: Settings,
    problem: Problem,
    equations: Equations,
    linear: Plan,
    workers: int,
    step_seconds: float,
) -> Cost:
    wanted = settings.inversion
    mesh = problem.case.mesh
    modes = len(problem.unknowns.variances)
    rank = most_directions(len(problem.probes.measured), modes, linear.is_iterative)
    others = _OTHER_LINEAR_SOLVES + _guard_solves(problem)
    others += held.MOST_SOLVES if equations.held else 0
    steps = (min(_most_iterations(settings), 1), _most_iterations(settings))
    if linear.is_iterative:
        in_steps = [
            count * (_STEPS_TO_ASSEMBLE + each * rank) + each * _TANGENTS
            for count, each in zip(_JACOBIANS, _STEPS_A_LINEAR_SOLVE, strict=True)
        ]
        algebra = [each * step_seconds / linear.workers for each in in_steps]
    else:
        one = _SECONDS_FOR_A_GB * (linear.memory_bytes / 1e9) ** _GROWTH
        algebra = [(count + 1) * one for count in steps]
    at_once = min(workers, max(wanted.solved_samples, 1))
    further = others + math.ceil(wanted.solved_samples / at_once)
    solver = (np.add(steps, further) * _STEPS_A_SOLVE) * step_seconds
    return Cost(
        method=QUICKEST_METHOD,
        solves=steps[1] + (1 if settings.transfer else 0) + others + wanted.solved_samples,
        at_once=at_once,
        seconds=tuple((solver + algebra).tolist()),
        memory_bytes=_memory(problem, at_once)
        + linear.memory_bytes
        + OTHER_BYTES_A_CELL * mesh.cell_count
        + _JACOBIAN_BYTES * rank * modes,
        linear_cells=linear.cells,
        linear_workers=linear.workers if linear.is_iterative else None,
    )


def _most_iterations(settings: Settings) -> int:
    """A run with no measurements only predicts."""
    return settings.inversion.max_iterations if settings.has_measurements else 0


def _guard_solves(problem: Problem) -> int:
    """That of the neutral member, if there is one."""
    return 1 if problem.unknowns.beside_nut else 0


def _memory(problem: Problem, solvers: int) -> float:
    """Bytes for the coordinator, the prior's modes, and so many workers with their solvers."""
    each = _PROCESS_BYTES + _BYTES_A_CELL * problem.case.mesh.cell_count
    return (solvers + 1) * each + problem.unknowns.nbytes

"""What a run should take, in solves, time, memory and disk."""

import math
from dataclasses import dataclass

import numpy as np

from dafoam_bc.config.running import InversionSettings
from dafoam_bc.config.settings import Settings
from dafoam_bc.forward.checks import held
from dafoam_bc.forward.plans import ITERATIVE
from dafoam_bc.inversion.method import QUICKEST_METHOD
from dafoam_bc.problem.problem import Problem
from dafoam_bc.problem.workspace import OTHER_BYTES_A_CELL
from dafoam_bc.study.load import LoadedStudy
from dafoam_bc.study.plan import Linearising

_STEPS_A_SOLVE = (40, 300)
"""The usual range for a warm-started member, from tuned settings to a case's own."""
_OTHER_SOLVES, _OTHER_LINEAR_SOLVES = 8, 5
"""The freezing step, the proof of a force, the baseline, four trials or one, and the delivery."""
_SECONDS_FOR_A_GB, _GROWTH = 15, 1.2
"""An iteration's linear algebra on two cores, and the power of its memory that it grows as."""
_STEPS_TO_ASSEMBLE, _STEPS_A_LINEAR_SOLVE = 50, (0.6, 3.3)
"""The iterative solver's work, in steps of simpleFoam on the same mesh. The range is that from the
slab to the bike, in docs/validation.md."""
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


@dataclass(frozen=True, kw_only=True)
class Cost:
    """What a run by one method should take.

    Attributes:
        solves, at_once: at most, in all and at the same time.
        seconds: the least and the most.
        memory_bytes: over all processes.
        linear_cells: how many it linearises on, if it does.
        is_coarse: whether those are a coarse case's.
        linear_workers: how many run the iterative linear solver, if that is used.
    """

    method: str
    solves: int
    at_once: int
    seconds: tuple[float, ...]
    memory_bytes: float
    linear_cells: int | None = None
    is_coarse: bool = False
    linear_workers: int | None = None


def ensemble_cost(study: LoadedStudy, step_seconds: float) -> Cost:
    """That of the study's method if it is an ensemble's, and else of the default one."""
    settings = study.settings
    problem = study.problem
    wanted = settings.inversion
    if study.plan.linearising:
        wanted = InversionSettings(max_iterations=wanted.max_iterations)
    solves = wanted.members * (_most_iterations(settings) + 1)
    solves += _OTHER_SOLVES + _guard_solves(problem)
    at_once = min(study.workers.count, wanted.members)
    return Cost(
        method=wanted.method,
        solves=solves,
        at_once=at_once,
        seconds=tuple(solves * steps * step_seconds / at_once for steps in _STEPS_A_SOLVE),
        memory_bytes=_memory(problem, at_once),
    )


def linear_cost(study: LoadedStudy, linearising: Linearising, step_seconds: float) -> Cost:
    """That of Gauss-Newton, if a step of the solver takes so many seconds."""
    settings = study.settings
    problem = study.problem
    linear = linearising.plan
    wanted = settings.inversion
    mesh = problem.case.mesh
    modes = len(problem.unknowns.variances)
    rank = linear.solver.jacobians.budget.largest_rank(len(problem.probes.measured), modes)
    others = _OTHER_LINEAR_SOLVES + _guard_solves(problem)
    others += held.MOST_SOLVES if linearising.equations.held else 0
    steps = (min(_most_iterations(settings), 1), _most_iterations(settings))
    linear_workers = None
    if linear.solver is ITERATIVE:
        linear_workers = linear.workers
        in_steps = [
            count * (_STEPS_TO_ASSEMBLE + each * rank) + each * _TANGENTS
            for count, each in zip(_JACOBIANS, _STEPS_A_LINEAR_SOLVE, strict=True)
        ]
        seconds = step_seconds * linear.cells / mesh.cell_count
        algebra = [each * seconds / linear.workers for each in in_steps]
    else:
        one = _SECONDS_FOR_A_GB * (linear.memory_bytes / 1e9) ** _GROWTH
        algebra = [(count + 1) * one for count in steps]
    at_once = min(study.workers.count, max(wanted.solved_samples, 1))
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
        is_coarse=problem.coarse is not None,
        linear_workers=linear_workers,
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


def disk_bytes(study: LoadedStudy, cost: Cost, flow_bytes: int) -> int:
    """The most that the run folder should take, if each flow has so many bytes."""
    members = study.settings.inversion.solves_at_once
    flows = _FLOWS_A_MEMBER * members + _FLOWS_A_WORKER * study.workers.count + _OTHER_FLOWS
    files = (path for path in study.workspace.folder.path.rglob("*") if path.is_file())
    stored = sum(path.stat().st_size for path in files)
    shares_matrices = (cost.linear_workers or 0) > 1
    matrices = _MATRIX_BYTES_A_CELL * (cost.linear_cells or 0) if shares_matrices else 0
    # posterior/ is another copy of the case, about as large as what is there now.
    return 2 * stored + flows * flow_bytes + matrices

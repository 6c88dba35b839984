"""`check`: read all that a study names, solve its baseline, and say what a run will cost."""

import logging
from dataclasses import dataclass

from dafoam_bc.execution.placement import Placement
from dafoam_bc.forward.records import BASELINE
from dafoam_bc.forward.tuning import SOLVER_ERROR, solve_baseline
from dafoam_bc.study.config.settings import Settings
from dafoam_bc.study.problem import load_problem
from dafoam_bc.study.warnings import drift_warnings
from dafoam_bc.study.workspace import Workspace, open_with_workers, solver_pool

_STEPS_A_SOLVE = (40, 300)
"""The usual range for a warm-started member, from tuned settings to a case's own."""
_OTHER_SOLVES = 7
"""The freezing step, the baseline, four trials, and the delivered flow."""
_FLOWS_A_MEMBER, _FLOWS_A_WORKER, _OTHER_FLOWS = 3, 5, 20
"""On disk at once: two iterations' and a start; a solver's own output; the rest and the results."""
log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """A study that is ready to run.

    Attributes:
        drift, misfit: the baseline's, relative to U and in sigmas.
        solves: at most.
        seconds: the least and the most that they should take.
    """

    cells: int
    observations: int
    modes: int
    drift: float
    misfit: float
    solves: int
    workers: int
    seconds: tuple[float, ...]
    disk_bytes: int


def check(settings: Settings) -> Forecast | None:
    """Raise an InputError that lists every fault. Returns None on MPI ranks that only served."""
    with open_with_workers(settings) as opened:
        return opened and _forecast(*opened)


def _forecast(workspace: Workspace, workers: Placement) -> Forecast:
    settings, problem = workspace.settings, load_problem(workspace)
    data, pool = (
        problem.probes.data,
        solver_pool(workspace, workers, problem.case, problem.probes.operator),
    )
    with pool.running():
        baseline = solve_baseline(pool, data.sigma, settings.execution.timeout)
    drift = problem.drift(pool.flow(BASELINE))
    for warning in drift_warnings(drift):
        log.warning(warning)
    if (error := (baseline.probe_error / data.sigma).max()) > SOLVER_ERROR:
        log.warning(
            f"The flow does not settle: it wanders by {error:.2g} sigmas at the probes. Raise the "
            "sigmas, or use steadier schemes."
        )
    members = settings.inversion.members
    solves = members * (settings.inversion.max_iterations + 1) + _OTHER_SOLVES
    step_seconds = baseline.solver_seconds / baseline.steps / min(workers.count, members)
    flows = _FLOWS_A_MEMBER * members + _FLOWS_A_WORKER * workers.count + _OTHER_FLOWS
    stored = sum(path.stat().st_size for path in workspace.folder.path.rglob("*") if path.is_file())
    return Forecast(
        cells=problem.case.mesh.cell_count,
        observations=len(data.values),
        modes=len(problem.unknowns.variances),
        drift=drift,
        misfit=data.misfit(baseline.predictions),
        solves=solves,
        workers=workers.count,
        seconds=tuple(solves * steps * step_seconds for steps in _STEPS_A_SOLVE),
        # posterior/ is another copy of the case, about as large as what is there now.
        disk_bytes=2 * stored + flows * pool.frozen.flow_bytes,
    )

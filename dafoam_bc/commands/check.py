"""Checking a study, and saying what it will cost."""

import logging
from dataclasses import dataclass

from dafoam_bc.execution.placement import Placement
from dafoam_bc.forward.pool import Bench
from dafoam_bc.forward.tuning import SOLVER_SHARE, solve_baseline
from dafoam_bc.study.config.settings import Settings
from dafoam_bc.study.loop import baseline_drift
from dafoam_bc.study.problem import load_problem
from dafoam_bc.study.store.folder import RunFolder
from dafoam_bc.study.store.inputs import Inputs
from dafoam_bc.study.warnings import DRIFT_LIMIT, baseline_moved

_STEPS_A_SOLVE = (40, 300)
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Checked:
    cells: int
    observations: int
    modes: int
    drift: float
    misfit: float
    solves: int
    workers: int
    seconds: tuple[float, ...]
    disk_bytes: int


def check_study(settings: Settings, folder: RunFolder, inputs: Inputs, place: Placement) -> Checked:
    problem = load_problem(settings, folder, inputs)
    bench = Bench(problem, inputs, place, None)
    with bench.running():
        baseline = solve_baseline(problem, bench)
    data, drift = problem.probes.data, baseline_drift(problem, bench)
    if drift > DRIFT_LIMIT:
        log.warning(baseline_moved(drift))
    if (error := (baseline.error / data.sigma).max()) > SOLVER_SHARE:
        log.warning(
            f"The flow does not settle: it wanders by {error:.2g} sigmas at the probes. Raise the "
            "sigmas, or use steadier schemes."
        )
    members = settings.inversion.members
    solves = members * (settings.inversion.max_iterations + 1) + 7
    step = baseline.account.solver_seconds / baseline.account.steps
    stored = sum(path.stat().st_size for path in folder.path.rglob("*") if path.is_file())
    return Checked(
        problem.case.mesh.cell_count,
        len(data.values),
        len(problem.prior.variances),
        drift,
        data.misfit(baseline.predictions),
        solves,
        place.workers,
        tuple(solves * steps * step / min(place.workers, members) for steps in _STEPS_A_SOLVE),
        # Two rounds of flows and one of starts, the solvers' own output, and the posterior case.
        2 * stored + 8 * bench.frozen.size * (3 * members + 5 * place.workers + 20),
    )

"""`check`: read all that a study names, solve its baseline, and say what a run will cost."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dafoam_bc.campaign.members import Campaign, Member
from dafoam_bc.campaign.opening import open_campaign, prepare_all
from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import InputError, RunError
from dafoam_bc.execution.placement import Placement
from dafoam_bc.forward.tuning import SOLVER_ERROR
from dafoam_bc.inversion.ensemble.exploring import are_too_few
from dafoam_bc.measured.probes import Probes
from dafoam_bc.numerals import written
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.problem.linearising import study_equations, study_plan
from dafoam_bc.problem.problem import Problem, load_problem
from dafoam_bc.problem.workspace import (
    Workspace,
    open_with_workers,
    open_workspace,
    solver_pool,
)
from dafoam_bc.quantities.walls import main_direction
from dafoam_bc.report import overlay
from dafoam_bc.report.style import save
from dafoam_bc.study.baseline import solve_baseline
from dafoam_bc.study.coarse import solving_coarse
from dafoam_bc.study.cost import Cost, disk_bytes, ensemble_cost, linear_cost
from dafoam_bc.study.load import LoadedStudy, study_places
from dafoam_bc.study.plan import Linearising, plan_run
from dafoam_bc.unknowns.case_prior import LOCAL
from dafoam_bc.verdict.advice import advised
from dafoam_bc.verdict.numerics import about_baseline
from dafoam_bc.verdict.plausibility import doubts
from dafoam_bc.verdict.transfer import about_transfer
from dafoam_bc.views.cuts import cuts

_MARGIN = 0.5
"""Round the probes on their map, as a share of their extent."""
log = logging.getLogger(__name__)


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


class CampaignForecast(NamedTuple):
    """That of each of its `cases` by itself, by name, and how many of them run `at_once`."""

    cases: dict[str, Forecast]
    at_once: int


def check(settings: Settings) -> Forecast | None:
    """Raise an InputError that lists every fault. Returns None on MPI ranks that only served."""
    with open_with_workers(settings) as opened:
        return opened and _forecast(*opened)


def check_campaign(campaign: Campaign) -> CampaignForecast | None:
    """Likewise for each of a campaign's cases."""
    with open_campaign(campaign) as opened:
        if opened is None:
            return None
        _, failures = prepare_all(opened)
        sound = [each for each in campaign.members if each.name not in failures]
        tasks = {each.name: partial(_of_member, each) for each in sound}
        found, more = opened.lanes.run("Solving the baselines", tasks)
    if failures := failures | more:
        lines = [f"[{name}] {error}" for name, error in failures.items()]
        are_faults = all(isinstance(each, InputError) for each in failures.values())
        raise InputError(*lines) if are_faults else RunError("\n".join(lines))
    return CampaignForecast(found, min(opened.lanes.workers.count, len(found)))


def _of_member(member: Member, workers: Placement) -> Forecast:
    """What it costs in a lane of its own."""
    with open_workspace(member.settings()) as workspace:
        return _forecast(workspace, replace(workers, count=1, cores=1))


def _forecast(workspace: Workspace, workers: Placement) -> Forecast:
    settings = workspace.settings
    problem = load_problem(workspace)
    study_places(workspace, problem)
    data = problem.probes.data
    study = LoadedStudy(workspace, workers, problem, plan_run(settings, problem, workers.cores))
    probes = [each for each in (problem.probes, problem.held_out) if each and len(each.measured)]
    found = [doubt for each in probes for doubt in doubts(each, problem.prober)]
    for doubt in (doubt for doubt in found if not doubt.is_absurd):
        log.warning(doubt.text)
    pool = solver_pool(workspace, workers, problem.case, problem.probes.operator)
    with pool.running():
        baseline = solve_baseline(study, pool)
    if problem.coarse:
        with solving_coarse(study, problem.coarse):
            pass  # which shows that its baseline can be solved
    of_sources = about_transfer(problem.carried) if problem.carried else ()
    for warning in advised([*of_sources, *about_baseline(baseline.drift)]):
        log.warning(warning.message)
    if not study.plan.linearising:
        _warn_of_few_members(settings, int(np.sum(~problem.unknowns.after_solve)), len(data.values))
    if (
        error := (baseline.solve.probe_error / data.sigma).max(initial=0)
    ) > SOLVER_ERROR * data.resolution:
        log.warning(
            f"The flow does not settle: it wanders by {written(error, digits=2)} sigmas at the "
            "probes. Raise the sigmas, or use steadier schemes."
        )
    step_seconds = baseline.solve.solver_seconds / baseline.solve.steps
    obstacles = []
    costs = [ensemble_cost(study, step_seconds)]
    linearising = study.plan.linearising
    equations = linearising.equations if linearising else None
    try:
        if linearising is None:  # what Gauss-Newton would take instead
            equations = study_equations(problem)
            linearising = Linearising(equations, study_plan(settings, problem, workers.cores))
        costs.append(linear_cost(study, linearising, step_seconds))
    except InputError as error:
        obstacles = list(error.faults)
    costs.sort(key=lambda cost: cost.method != settings.inversion.method)
    return Forecast(
        cells=problem.case.mesh.cell_count,
        observations=len(data.values),
        modes=len(problem.unknowns.variances),
        drift=baseline.drift,
        misfit=data.misfit(baseline.solve.predictions),
        costs=costs,
        obstacles=obstacles,
        held=list(equations.held) if equations else [],
        disk_bytes=disk_bytes(study, costs[0], pool.frozen.flow_bytes),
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
    if values and are_too_few(wanted.members, modes, values):
        log.warning(
            f"{wanted.members} members are too few for {modes:,} modes and {values:,} measured "
            "values. enrml and esmda will spend iterations on learning what the members miss, and "
            f"may use less of the data than they could. {cure}"
        )

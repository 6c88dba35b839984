"""The first stage: read the study, plan its run, and find where an earlier start left off."""

import logging
from dataclasses import dataclass

from dafoam_bc.config.settings import Settings
from dafoam_bc.execution.placement import Placement
from dafoam_bc.measured.places import Places, load_places
from dafoam_bc.problem.problem import Problem, load_problem
from dafoam_bc.problem.workspace import Workspace
from dafoam_bc.store.checkpoint import Checkpoint
from dafoam_bc.store.places import check_room_for_places
from dafoam_bc.study.plan import RunPlan, plan_run
from dafoam_bc.verdict.plausibility import doubts

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadedStudy:
    """A study that is ready to run on these `workers`, from its `checkpoint` if it has one.

    With `keeps_speeds`, the run stores every sample's speeds at its `places`.
    """

    workspace: Workspace
    workers: Placement
    problem: Problem
    plan: RunPlan
    checkpoint: Checkpoint | None = None
    places: Places = Places()
    keeps_speeds: bool = False

    @property
    def settings(self) -> Settings:
        return self.workspace.settings


def load(workspace: Workspace, workers: Placement) -> LoadedStudy:
    """Raises an InputError that lists the study's faults."""
    problem = load_problem(workspace, reopens=True)
    places = study_places(workspace, problem)
    for doubt in doubts(problem.probes, problem.prober):
        log.warning(doubt.text)
    plan = plan_run(workspace.settings, problem, workers.cores)
    return LoadedStudy(workspace, workers, problem, plan, Checkpoint.read(workspace.folder), places)


def study_places(workspace: Workspace, problem: Problem) -> Places:
    """The study's named points and maps. Raises an InputError that lists their faults."""
    settings = workspace.settings
    if settings.points or settings.maps:
        check_room_for_places(workspace.folder)
    return load_places(settings, problem.prober)

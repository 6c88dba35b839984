"""What a lane does for one case: the stages of a study's run, in three visits to its folder."""

import json
import logging
import shutil
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from dafoam_bc.campaign.from_others import predicted_from_others
from dafoam_bc.campaign.members import Member
from dafoam_bc.campaign.rebasing import rebase
from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import RunError
from dafoam_bc.execution.placement import Placement
from dafoam_bc.files import map_arrays, write_arrays, write_json
from dafoam_bc.problem.workspace import Workspace, open_workspace, staged_case
from dafoam_bc.proposal.rules import predicted_sigma
from dafoam_bc.store.campaign import Membership
from dafoam_bc.store.folder import CORRECTION, MEMBERSHIP, SENSITIVITIES, RunFolder
from dafoam_bc.study.correction import leave_correction
from dafoam_bc.study.cost import linear_cost
from dafoam_bc.study.deliver import deliver
from dafoam_bc.study.invert import invert
from dafoam_bc.study.judge import judge
from dafoam_bc.study.load import LoadedStudy, load
from dafoam_bc.study.loop import modelled
from dafoam_bc.study.recording import is_finished
from dafoam_bc.transfer.carrying import Carrying, Laid
from dafoam_bc.transfer.draws import JointDraws
from dafoam_bc.transfer.family import Family
from dafoam_bc.transfer.learning import identity_of
from dafoam_bc.transfer.portrait import Portrait, stated_sigmas
from dafoam_bc.unknowns.joint import INFORMED, TRANSFER, read_priors
from dafoam_bc.unknowns.transfer.source import read_sources, write_sources
from dafoam_bc.unknowns.transfer.states import FlowStates

_PREPARED, _PORTRAIT = "prepared", "portrait.npz"
log = logging.getLogger(__name__)


class Prepared(NamedTuple):
    """A case that is ready to run.

    Attributes:
        identity: as its `Source` would have it, were its values as they are stated.
        samples: how many its posterior has.
    """

    identity: str
    model: str
    samples: int
    memory_bytes: float


@dataclass(frozen=True, kw_only=True)
class Together:
    """What a case needs of all the others. `place` is its own, in the `family` and the `draws`."""

    family: Family
    draws: JointDraws
    place: int
    membership: Membership


def prepare(member: Member, workers: Placement) -> Prepared:
    """Read and check all that the study names, and build its own prior, unless that was done."""
    with open_workspace(member.settings()) as workspace:
        _take_solved_copy(member.own_output, workspace)

        def build(path: Path) -> list[Any]:
            study = load(workspace, replace(workers, count=1, cores=1))
            case = study.problem.case
            if not member.is_measured:
                write_arrays(path / _PORTRAIT, Portrait.of_flow(case, FlowStates.of(case)).arrays())
            assert study.plan.linearising is not None
            memory = linear_cost(study, study.plan.linearising, step_seconds=0).memory_bytes
            identity = identity_of(case, study.problem.probes.data)
            return [identity, case.model, study.plan.options.members, memory]

        key = [workspace.inputs, json.dumps(member.table, default=str)]
        return Prepared(*workspace.folder.build_once(_PREPARED, key, build))


def portrait_of(member: Member) -> Portrait:
    """That of the flow of a case with no measurements, once it has been prepared."""
    return Portrait.from_arrays(map_arrays(member.folder.work / _PREPARED / _PORTRAIT))


def _take_solved_copy(output: Path, workspace: Workspace) -> None:
    """`init` leaves the copies that it had to solve in the study's own folder."""
    if not (own := RunFolder(output)).is_ours:
        return
    for theirs, ours in ((own, workspace.folder), (own.coarse, workspace.folder.coarse)):
        if not ours.built("case") and theirs.built("case"):
            ours.clear("work/case")
            shutil.copytree(theirs.work / "case", ours.work / "case", symlinks=True)
            write_json(ours.work / "case.json", theirs.read("work/case.json"))


def is_fitted_alone(member: Member) -> bool:
    return all((member.folder / name).exists() for name in (CORRECTION, SENSITIVITIES))


def fit_alone(member: Member, workers: Placement) -> None:
    """Fit a measured case as its study says, and leave only what the others need of it."""
    began = time.monotonic()
    with open_workspace(member.settings()) as workspace:
        if (workspace.folder / MEMBERSHIP).exists():
            raise RunError(
                f"{workspace.folder.path} has lost its {SENSITIVITIES} or its {CORRECTION}. "
                "Restore it, or delete the folder, so that the case is fitted anew."
            )
        study = load(workspace, workers)
        study = replace(study, plan=replace(study.plan, moments_so_far=None))
        with modelled(study, None, began) as (model, record):
            leave_correction(study, model, invert(study, model, record), [])
            if not is_fitted_alone(member):
                raise RunError(
                    "The linear algebra failed on what it shares with the others. Set "
                    'inversion.linear_solver = "direct", or take it out of the campaign.'
                )
            record.end("stopped", "It has been fitted alone, and waits for the other cases.")


def is_delivered(member: Member, wanted: Membership) -> bool:
    """Whether its folder has all its results, for that prior and those samples."""
    now = Membership.read(member.folder)
    workspace = Workspace(member.settings(now.iterations), member.folder, {})
    return (now.prior, now.samples) == (wanted.prior, wanted.samples) and is_finished(workspace)


def fit_together(member: Member, together: Together, workers: Placement) -> None:
    """Take a case to its results, with the prior that all the other cases' measurements give it."""
    began = time.monotonic()
    with open_workspace(member.settings()) as workspace:
        laid = _laid(workspace, member, together)
        membership = rebase(workspace.folder, laid, together.membership, member.is_measured)
        study = load(replace(workspace, settings=member.settings(membership.iterations)), workers)
        study = _with_draws(study, laid, together, keeps_speeds=bool(member.keys.weibull))
        del laid  # its arrays are on disk now
        with modelled(study, None, began) as (model, record):
            inversion = invert(study, model, record)
            delivery = deliver(study, model, inversion)
            doubted = delivery
            if member.is_measured and delivery.carried:
                tested = predicted_from_others(workspace.folder, model, inversion)
                membership.from_others = tested
                carried = delivery.carried.model_copy(update={"misfit": tested and tested.misfit})
                delivery = replace(delivery, carried=carried)
                # How far it is like the others is for its own measurements to say.
                doubted = replace(delivery, carried=None)
            record.add_delivery(delivery)
            findings = judge(study, model, inversion, doubted)
            write_json(workspace.folder / MEMBERSHIP, membership.model_dump())
            if member.is_measured:
                _note_warnings(workspace.folder, [each.code for each in findings])
            record.finish(inversion, delivery, findings)
    draw_report(member.folder.path, workers.cores)


def draw_report(folder: Path, cores: int) -> None:
    from dafoam_bc.report.page import write_report  # matplotlib is slow, and few tasks need it

    log.debug("Drawing the report")
    write_report(folder, cores)


def _laid(workspace: Workspace, member: Member, together: Together) -> Laid:
    place = together.place if member.is_measured else None
    carrying = Carrying(staged_case(workspace), together.family, place)
    stored = read_priors(workspace.folder / "prior.npz")
    own = {name: arrays for name, arrays in stored.items() if name not in (TRANSFER, INFORMED)}
    factors = {} if member.is_measured else _predicted_factors(workspace.settings, carrying)
    return carrying.over(own, workspace.settings, factors)


def _predicted_factors(settings: Settings, carrying: Carrying) -> Mapping[str, float]:
    """A case with no measurements learns its sigmas from its relatives, as `init --from` does."""
    if not settings.inversion.learn_scales:
        return {}
    account = carrying.account()
    stated = stated_sigmas(settings, carrying.case.mesh)
    return {name: predicted_sigma(account, name, each) / each for name, each in stated.items()}


def _with_draws(
    study: LoadedStudy, laid: Laid, together: Together, keeps_speeds: bool
) -> LoadedStudy:
    problem = study.problem
    values = len(problem.probes.measured)
    draws = together.draws.of_case(together.place, laid.given, problem.unknowns, values)
    options = replace(study.plan.options, draws=draws)
    plan = replace(study.plan, options=options, moments_so_far=None)
    return replace(study, plan=plan, keeps_speeds=keeps_speeds)


def _note_warnings(folder: RunFolder, codes: list[str]) -> None:
    """For those who take the case as a source."""
    (source,) = read_sources(folder / CORRECTION)
    write_sources(folder / CORRECTION, [replace(source, warnings=codes)])

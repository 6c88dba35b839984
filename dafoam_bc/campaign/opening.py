"""Opening a campaign's folder, and the lanes that its cases run in."""

import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from threadpoolctl import threadpool_limits

from dafoam_bc.campaign.members import Campaign, Member
from dafoam_bc.campaign.refusals import check_together, measured_twice, other_models
from dafoam_bc.campaign.stages import Prepared, prepare
from dafoam_bc.errors import Faults, InputError
from dafoam_bc.execution.lanes import Lanes
from dafoam_bc.files import PARTIAL, write_json
from dafoam_bc.problem.workspace import started_workers
from dafoam_bc.store.campaign import DIFFERENCES, ORDER, is_campaign
from dafoam_bc.store.folder import CORRECTION, RunFolder
from dafoam_bc.store.rose import clear_rose


@dataclass(frozen=True)
class OpenCampaign:
    """A campaign whose folder is locked. Its `members` are in the order that they joined it."""

    campaign: Campaign
    members: list[Member]
    lanes: Lanes


@contextmanager
def open_campaign(
    campaign: Campaign, restart: bool = False, stop_after: float | None = None
) -> Iterator[OpenCampaign | None]:
    """As `open_with_workers` does for a study."""
    folder = campaign.folder
    openfoam = campaign.members[0].settings().openfoam
    with started_workers(campaign.execution, openfoam, stop_after) as workers:
        if workers is None:
            yield None
            return
        check_place(campaign)
        check_together(campaign)
        with folder.locked(), threadpool_limits(1):
            folder.tidy()
            if restart:
                _discard(campaign)
            # It has the prefix of what `tidy` removes.
            token = folder / f"{PARTIAL}running-{uuid.uuid4().hex}"
            yield OpenCampaign(campaign, _in_order(campaign), Lanes(workers, token))


def check_place(campaign: Campaign) -> None:
    """Refuse a folder where writing would touch what is not the campaign's."""
    folder = campaign.folder
    studies = [each.settings() for each in campaign.members]
    folder.check_place(*(case for each in studies for case in each.cases))
    if (folder / "inputs.json").exists():
        raise InputError(f"{folder.path} holds a study's run. Give the campaign another `output`.")


def prepare_all(opened: OpenCampaign) -> tuple[dict[str, Prepared], dict[str, Exception]]:
    """Read every case. Raises an InputError with the faults of all, but returns other failures."""
    campaign = opened.campaign
    tasks = {each.name: partial(prepare, each) for each in opened.members}
    prepared, failures = opened.lanes.run("Reading the cases", tasks)
    faults = Faults()
    for name, error in failures.items():
        if isinstance(error, InputError):
            faults += [f"[{name}] {fault}" for fault in error.faults]
            for hint in error.hints:
                faults.hint(hint)
            if RunFolder(campaign.folder / name).started:
                faults.hint(f"To start one case anew, delete its folder in {campaign.folder.path}.")
    found = [*other_models({name: each.model for name, each in prepared.items()})]
    found += measured_twice(_identities(opened, prepared))
    faults += [f"{campaign.path}: {fault}" for fault in found]
    faults.raise_any()
    return prepared, failures


def _identities(opened: OpenCampaign, prepared: Mapping[str, Prepared]) -> dict[str, str]:
    names = [each.name for each in opened.members if each.is_measured and each.name in prepared]
    return {name: prepared[name].identity for name in names}


def _in_order(campaign: Campaign) -> list[Member]:
    """A new case comes last, wherever the file lists it, so that it changes no other's samples."""
    folder = campaign.folder
    if (folder / "summary.json").exists():
        folder.summary_json()  # refuses a later format
    members = {each.name: each for each in campaign.members}
    before = folder.read(ORDER) if is_campaign(folder) else []
    names = [name for name in dict.fromkeys([*before, *members]) if name in members]
    write_json(folder / ORDER, names)
    return [members[name] for name in names]


def _discard(campaign: Campaign) -> None:
    folder = campaign.folder
    for own in (each.folder for each in campaign.members if each.folder.is_ours):
        with own.locked():
            own.clear()
    clear_rose(folder)
    folder.clear("summary.json", "report.html", "figures", DIFFERENCES, CORRECTION, ORDER)

"""A campaign's run.

Given what they share, cases are independent. So each measured one is fitted alone, and leaves its
measurements as a linear function of what may be shared. Those make one small Gaussian problem,
which gives each case the prior that all the *other* cases' measurements imply. Each then goes on
to its results from that prior, with its own measurements. So every value informs every case, once.

Each step ends in the cases' own folders, so a campaign resumes from any moment.
"""

import hashlib
import json
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from dafoam_bc.campaign import stages
from dafoam_bc.campaign.members import Campaign, Member
from dafoam_bc.campaign.opening import OpenCampaign, prepare_all
from dafoam_bc.campaign.recording import CampaignRecord, recording
from dafoam_bc.campaign.stages import Prepared, Together
from dafoam_bc.execution.placement import Placement
from dafoam_bc.files import digest
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.store.campaign import Membership
from dafoam_bc.store.folder import CORRECTION
from dafoam_bc.transfer.carrying import distinct, load_sources, sensitivities_in
from dafoam_bc.transfer.draws import JointDraws
from dafoam_bc.transfer.family import Family
from dafoam_bc.unknowns.transfer.source import read_sources

log = logging.getLogger(__name__)


def run_campaign(opened: OpenCampaign) -> None:
    """Take the campaign from wherever it stands to its results.

    A case that fails is left out, and named in a RunError once all the others have finished.
    """
    began = time.monotonic()
    campaign = opened.campaign
    prepared, failures = prepare_all(opened)
    with recording(campaign, began) as record:
        record.add_failures(failures)
        cases = _Cases(opened, prepared, record)
        unfitted = [each for each in cases.measured if not stages.is_fitted_alone(each)]
        cases.run(
            "Fitting each case alone", {m.name: partial(stages.fit_alone, m) for m in unfitted}
        )
        if cases.measured or campaign.sources:
            family = _family(campaign, cases.measured)
            record.add_sharing(asdict(family.sharing) if family.with_sensitivities else None)
            cases.run("Fitting the cases together", _joint_tasks(campaign, cases, family))
            record.add_results(family.sources)
        record.finish()


@dataclass(frozen=True)
class _Cases:
    """Those that have not failed."""

    opened: OpenCampaign
    prepared: Mapping[str, Prepared]
    record: CampaignRecord

    @property
    def measured(self) -> list[Member]:
        return [each for each in self._sound if each.is_measured]

    @property
    def predicted(self) -> list[Member]:
        return [each for each in self._sound if not each.is_measured]

    @property
    def _sound(self) -> list[Member]:
        return [each for each in self.opened.members if each.name not in self.record.failed]

    def run(self, title: str, tasks: Mapping[str, Callable[[Placement], None]]) -> None:
        if tasks:
            log.info(f"{title}: {', '.join(tasks)}.")
            most = max(self.prepared[name].memory_bytes for name in tasks)
            self.record.add_failures(self.opened.lanes.run(title, tasks, most, warns=False)[1])


def _family(campaign: Campaign, measured: Sequence[Member]) -> Family:
    """The measured cases, and then any sources of their studies, which are held still."""
    log.debug("Learning how much the cases share")
    own = [
        # Their warnings come later, and must not make a resumed run differ.
        replace(read_sources(each.folder / CORRECTION)[0], name=each.name, warnings=[])
        for each in measured
    ]
    openfoam = campaign.members[0].settings().openfoam
    held = load_sources(campaign.sources, find_openfoam(openfoam.bashrc, tuple(openfoam.prefix)))
    files = sensitivities_in([*(each.folder.path for each in measured), *campaign.sources])
    return Family(distinct([*own, *held]), files)


def _joint_tasks(
    campaign: Campaign, cases: _Cases, family: Family
) -> dict[str, Callable[[Placement], None]]:
    """One for each case whose folder lacks results for what the others now say."""
    seed = campaign.file.seed
    predicted = cases.predicted
    places = {each.name: place for place, each in enumerate(cases.measured)}
    places |= {each.name: place for place, each in enumerate(predicted, len(family.sources))}
    prior = _hashed([each.identity for each in family.sources], [*map(digest, family.files)])
    due = []
    for member in (*cases.measured, *predicted):
        earlier = predicted[: max(places[member.name] - len(family.sources), 0)]
        before = [cases.prepared[each.name].identity for each in earlier]
        wanted = Membership(prior=prior, samples=_hashed(seed, before, bool(member.keys.weibull)))
        if not stages.is_delivered(member, wanted):
            due.append((member, wanted))
    if not due:
        log.info(f"Every case in {campaign.folder.path} is finished, so there is nothing to solve.")
        return {}

    log.debug("Drawing joint samples")
    others = [family.kin_of(family.place(stages.portrait_of(each))) for each in predicted]
    draws = JointDraws(family, others, max(each.samples for each in cases.prepared.values()), seed)
    return {
        member.name: partial(
            stages.fit_together,
            member,
            Together(family=family, draws=draws, place=places[member.name], membership=wanted),
        )
        for member, wanted in due
    }


def _hashed(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()

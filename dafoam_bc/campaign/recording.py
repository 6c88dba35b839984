"""Keeping a campaign's `summary.json` up to date, and writing what its cases give together."""

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from dafoam_bc.campaign.differences import differences, write_differences
from dafoam_bc.campaign.members import Campaign
from dafoam_bc.campaign.rose import rose_of
from dafoam_bc.errors import InputError, RunError, Stopped
from dafoam_bc.store.campaign import DIFFERENCES, CampaignSummary, CaseRow
from dafoam_bc.store.folder import CORRECTION
from dafoam_bc.store.rose import clear_rose
from dafoam_bc.store.summary import Status
from dafoam_bc.unknowns.transfer.source import Source, write_sources

log = logging.getLogger(__name__)


class CasesFailed(RunError):
    """Some cases failed. The campaign has results for all the others."""


@contextmanager
def recording(campaign: Campaign, began: float) -> Iterator["CampaignRecord"]:
    """Say that the campaign is going and, if an error ends it, why."""
    record = CampaignRecord(campaign, began)
    try:
        record.end("running")
        yield record
    except BaseException as error:
        with suppress(OSError, InputError):  # the disk may be the trouble
            record.end("stopped" if isinstance(error, Stopped) else "failed", str(error))
        raise


class CampaignRecord:
    """Writes the summary. `failed` has the message of each case that did, by its name."""

    def __init__(self, campaign: Campaign, began: float) -> None:
        self.failed: dict[str, str] = {}
        self._campaign = campaign
        self._folder = folder = campaign.folder
        has_run = (folder / "summary.json").exists()
        self._began = began - (CampaignSummary.read(folder).seconds if has_run else 0)
        rows = [CaseRow(name=e.name, x=e.x, weight=e.weight) for e in campaign.file.cases]
        self._summary = CampaignSummary(cases=rows, x_label=campaign.file.x_label)

    def add_failures(self, failures: Mapping[str, Exception]) -> None:
        for row in (each for each in self._summary.cases if each.name in failures):
            row.status = "failed"
            row.message = self.failed[row.name] = str(failures[row.name]) or "out of memory"
            log.warning(f"{row.name} failed, and the others go on without it.")
        self._write()

    def add_sharing(self, sharing: dict[str, float] | None) -> None:
        self._summary.sharing = sharing

    def add_results(self, sources: Sequence[Source]) -> None:
        """Write the differences, any rose, and all the `sources` for other cases to learn from."""
        log.debug("Comparing the cases")
        summary, folder = self._summary, self._folder
        summary.refresh(folder)
        summary.differences = list(differences(folder, summary.cases))
        write_differences(folder / DIFFERENCES, summary.differences)

        clear_rose(folder)
        winds = [each for each in self._campaign.members if each.keys.weibull]
        if winds and not any(each.name in self.failed for each in winds):
            rose_of(winds, self._campaign.file.seed).write(folder)
            summary.rose = winds[0].name

        measured = (each for each in summary.cases if each.observations)
        codes = {each.name: [warning.code for warning in each.warnings] for each in measured}
        warned = [replace(e, warnings=e.warnings or codes.get(e.name, [])) for e in sources]
        write_sources(folder / CORRECTION, warned)

    def finish(self) -> None:
        if self.failed:
            raise CasesFailed(
                "\n".join(f"The case {name} failed: {why}" for name, why in self.failed.items())
                + "\nThe other cases' work is kept. Run again to retry, or take what failed out of "
                f"{self._campaign.path}."
            )
        self.end("finished")

    def end(self, status: Status, message: str | None = None) -> None:
        self._summary.status = status
        self._summary.message = message
        self._write()

    def _write(self) -> None:
        self._summary.refresh(self._folder)
        self._summary.seconds = time.monotonic() - self._began
        self._summary.write(self._folder)

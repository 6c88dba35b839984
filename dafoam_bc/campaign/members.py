"""A campaign's cases, each as the study that it is run as."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dafoam_bc.config.campaign import CampaignFile, CaseSettings
from dafoam_bc.config.loading import settings_from, table_in
from dafoam_bc.config.running import ExecutionSettings
from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import Faults, InputError
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.unknowns.joint import INFLOW


@dataclass(frozen=True)
class Member:
    """A case's `keys` in the campaign, and its study's `table` as the campaign changes it.

    It is sent to workers, which `Settings` cannot be.

    Attributes:
        own_output: where the study would run by itself.
        sources: the study's `transfer.runs`. They join the whole campaign.
    """

    keys: CaseSettings
    table: Mapping[str, Any]
    own_output: Path
    sources: tuple[Path, ...]
    is_measured: bool

    @property
    def name(self) -> str:
        return self.keys.name

    @property
    def folder(self) -> RunFolder:
        return RunFolder(Path(self.table["output"]))

    def settings(self, iterations_before: int = 0) -> Settings:
        """A fit that is taken up with another prior has its `max_iterations` anew."""
        study = self.keys.study
        settings = settings_from(self.table, study.parent, study, needs_measurements=False)
        most = settings.inversion.max_iterations + iterations_before
        inversion = settings.inversion.model_copy(update={"max_iterations": most})
        return settings.model_copy(update={"inversion": inversion})


@dataclass(frozen=True)
class Campaign:
    """The `file` at `path`, with its `members`."""

    path: Path
    file: CampaignFile
    members: list[Member]

    @classmethod
    def of(cls, path: Path, file: CampaignFile) -> "Campaign":
        """Read the studies, or raise an InputError with the faults of them all."""
        faults = Faults()
        members = []
        for keys in file.cases:
            with faults.gather():
                members.append(_member(keys, file))
        faults.raise_any()
        return cls(path, file, members)

    @property
    def folder(self) -> RunFolder:
        return RunFolder(self.file.output)

    @property
    def execution(self) -> ExecutionSettings:
        """Its own `workers`, and the `ranks_per_member` that all its cases have."""
        execution = self.members[0].settings().execution
        return execution.model_copy(update={"workers": self.file.execution.workers})

    @property
    def sources(self) -> list[Path]:
        return list(dict.fromkeys(run for each in self.members for run in each.sources))


def _member(keys: CaseSettings, file: CampaignFile) -> Member:
    study = keys.study
    table = table_in(study)
    if "cases" in table:
        raise InputError(f"{study} is a campaign, and no study. List its studies in its place.")
    own = settings_from(table, study.parent, study, needs_measurements=False)
    table["output"] = str(file.output / keys.name)
    table.pop("transfer", None)
    # An experiment's inflow is uncertain. That of a case which is only predicted is as it says.
    if not (own.has_measurements or keys.uncertain_inflow):
        table.pop(INFLOW, None)
    table["execution"] = table.get("execution", {}) | file.execution.model_dump(exclude_unset=True)
    if "slurm" in file.model_fields_set:
        table["slurm"] = file.slurm.model_dump(mode="json", exclude_unset=True)
    sources = tuple(own.transfer.runs) if own.transfer else ()
    return Member(keys, table, own.output, sources, own.has_measurements)

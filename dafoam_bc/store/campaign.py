"""A campaign's folder: its `summary.json`, and what it and its cases keep in order to go on."""

from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ValidationError

from dafoam_bc.errors import InputError
from dafoam_bc.files import write_json
from dafoam_bc.store.folder import FORMAT_VERSION, MEMBERSHIP, RunFolder
from dafoam_bc.store.status import current_summary
from dafoam_bc.store.summary import Answer, RunWarning, Status, Summary

ORDER = "campaign.json"
"""Marks the folder, and lists the cases in the order that they joined."""
DIFFERENCES, ROSE = "differences.csv", "rose.npz"
Stored = TypeVar("Stored", bound=BaseModel)


def is_campaign(folder: RunFolder) -> bool:
    return (folder / ORDER).is_file()


class FromOthers(BaseModel):
    """A measured case, solved with what the other cases alone say of it.

    Attributes:
        misfit: in sigmas.
        inside: the share of its values that lie in the 90% band of that prediction.
        quantities: those that the flow has, by name.
    """

    misfit: float
    inside: float
    quantities: dict[str, float] = {}


class Membership(BaseModel):
    """A case's part in a campaign, in its own run folder.

    Attributes:
        prior, samples: hashes of all in other cases that its prior, and its samples, depend on.
        iterations: those that it had made before it got that prior.
    """

    prior: str = ""
    samples: str = ""
    iterations: int = 0
    from_others: FromOthers | None = None

    @classmethod
    def read(cls, folder: RunFolder) -> "Membership":
        return _checked(cls, folder.read(MEMBERSHIP) or {}, folder, MEMBERSHIP)


class CaseRow(BaseModel):
    """One case: its keys in the campaign's file, and the main ones of its own summary.

    `nearest` is the measured case whose fields are most like its own, with their correlation.
    """

    name: str
    x: float | None = None
    weight: float | None = None
    status: Status | Literal["not started"] = "not started"
    message: str | None = None
    observations: int = 0
    solves: int = 0
    baseline_misfit: float | None = None
    misfit: float | None = None
    from_others: FromOthers | None = None
    nearest: tuple[str, float] | None = None
    quantities: dict[str, Answer] = {}
    warnings: list[RunWarning] = []

    def as_in(self, campaign: RunFolder) -> "CaseRow":
        """With what its run folder says now. A failure that the campaign has noted stays."""
        folder = RunFolder(campaign / self.name)
        if not (folder / "summary.json").exists():
            return self
        own = current_summary(folder)
        found: dict[str, Any] = {"observations": own.observations, "solves": own.solves}
        found |= {"baseline_misfit": own.misfit.baseline, "misfit": own.misfit.posterior}
        if self.status != "failed":
            found |= {"status": own.status, "message": own.message} | _results(own, folder)
        return self.model_copy(update=found)


def _results(own: Summary, folder: RunFolder) -> dict[str, Any]:
    if own.status != "finished":
        return {}
    sources = own.transfer.sources if own.transfer else []
    kin = [(each.name, each.by_position) for each in sources if each.by_position is not None]
    return {
        "quantities": own.quantities or {},
        "warnings": own.warnings,
        "from_others": Membership.read(folder).from_others,
        "nearest": max(kin, key=lambda pair: pair[1], default=None),
    }


class Difference(BaseModel):
    """A `quantity` in a `case`, less that in the `reference`, with the `chance` of its sign."""

    quantity: str
    case: str
    reference: str
    baseline: float | None = None
    posterior: float
    std: float
    chance: float


class CampaignSummary(BaseModel):
    """How a campaign stands, and what it has found.

    Attributes:
        sharing: the numbers of `transfer/sharing.py`, as the measurements have them.
        rose: the name of the case whose points and maps `rose.npz` is for, if there is one.
    """

    format_version: int = FORMAT_VERSION
    status: Status = "running"
    message: str | None = None
    x_label: str = "x"
    cases: list[CaseRow]
    sharing: dict[str, float] | None = None
    differences: list[Difference] = []
    rose: str | None = None
    solves: int = 0
    seconds: float = 0.0

    @classmethod
    def read(cls, folder: RunFolder) -> "CampaignSummary":
        return _checked(cls, folder.summary_json(), folder, "summary.json")

    @classmethod
    def current(cls, folder: RunFolder) -> "CampaignSummary":
        """Read it, with each case as it stands now, and call a killed campaign interrupted."""
        summary = cls.read(folder)
        if summary.status == "running":
            summary.status = "running" if folder.in_use else "interrupted"
            summary.refresh(folder)
        return summary

    def refresh(self, folder: RunFolder) -> None:
        self.cases = [each.as_in(folder) for each in self.cases]
        self.solves = sum(each.solves for each in self.cases)

    def write(self, folder: RunFolder) -> None:
        write_json(folder / "summary.json", self.model_dump(exclude_none=True))


def _checked(kind: type[Stored], stored: Any, folder: RunFolder, name: str) -> Stored:
    try:
        return kind.model_validate(stored)
    except ValidationError:
        raise InputError(
            f"{folder / name} is damaged. Restore it, or run the campaign with --restart."
        ) from None

"""A campaign's file. docs/campaigns.md says what each key means."""

from typing import Annotated

from pydantic import AfterValidator, Field, model_validator

from dafoam_bc.config.running import ExecutionSettings, SlurmSettings
from dafoam_bc.config.values import FilePath, Scale, Table

MOST_CASES = 200
RESERVED = (
    "campaign.json summary.json report.html differences.csv correction.npz points.csv rose.npz "
    "maps figures job.sh slurm.log"
).split()
"""The names of the campaign's own files, which stand beside its cases' folders."""
_LONGEST_NAME = 60
"""Characters, of up to four bytes each."""
_ROUNDING = 0.02
"""By which weights that were rounded may add up to more than one."""


def is_usable(name: str) -> bool:
    """Whether a case's run folder can have this name."""
    is_plain = name.isprintable() and name == name.strip() and not set(name) & set("/\\")
    is_free = not name.startswith(".") and name.casefold() not in RESERVED
    return is_plain and is_free and 0 < len(name) <= _LONGEST_NAME


def _usable(name: str) -> str:
    if not is_usable(name):
        raise ValueError(
            f"{name!r:.70} cannot name a folder beside the campaign's own files: choose another, "
            f"of up to {_LONGEST_NAME} characters and with no slash or leading point"
        )
    return name


class CaseSettings(Table):
    name: Annotated[str, AfterValidator(_usable)]
    study: FilePath
    x: float | None = None
    weight: Annotated[float, Field(ge=0)] | None = None
    weibull: Annotated[list[Scale], Field(min_length=2, max_length=2)] | None = None
    speed: Scale | None = None
    uncertain_inflow: bool = False

    @model_validator(mode="after")
    def _has_a_whole_wind(self) -> "CaseSettings":
        if (self.weight is None) != (self.weibull is None):
            raise ValueError("`weight` and `weibull` = [scale, shape] go together: give both")
        if self.speed and not self.weibull:
            raise ValueError("`speed` is for a wind rose: add `weight` and `weibull`, or remove it")
        return self


def _consistent(cases: list[CaseSettings]) -> list[CaseSettings]:
    names = [each.name.casefold() for each in cases]
    if twice := [each.name for each in cases if names.count(each.name.casefold()) > 1]:
        raise ValueError(f"two have the name {twice[0]!r}: rename one")
    if (total := sum(each.weight or 0 for each in cases)) > 1 + _ROUNDING:
        raise ValueError(
            f"the weights add up to {total:g}, but are shares of the time: write 20% as 0.2"
        )
    return cases


class CampaignFile(Table):
    output: FilePath
    seed: Annotated[int, Field(ge=0)] = 0
    x_label: Annotated[str, Field(max_length=200)] = "x"
    cases: Annotated[
        list[CaseSettings], Field(min_length=1, max_length=MOST_CASES), AfterValidator(_consistent)
    ]
    execution: ExecutionSettings = ExecutionSettings()
    slurm: SlurmSettings = SlurmSettings()

"""The keys that say how a study is run: [inversion], [execution], [openfoam] and [slurm]."""

from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    Field,
    model_validator,
)

from dafoam_bc.config.values import Count, FilePath, Positive, Table, one_of
from dafoam_bc.execution.slurm import seconds_of
from dafoam_bc.inversion.method import DEFAULT_METHOD, METHODS, method_named

MethodName = Annotated[str, one_of(METHODS)]


def _time_limit(text: str) -> str:
    seconds_of(text)
    return text


class InversionSettings(Table):
    method: MethodName = DEFAULT_METHOD
    members: Annotated[int, Field(ge=2, le=100_000)] = 50
    max_iterations: Count = 10
    min_good_share: Annotated[float, Field(ge=0, le=1)] = 0.5
    linear_solver: Literal["auto", "direct", "iterative"] = "direct"
    linear_memory_gb: Positive = 2.0
    coarse_case: FilePath | None = None
    solved_samples: Annotated[int, Field(ge=0)] = 0
    widen: bool = False
    robust: bool = False
    learn_scales: bool = False

    @model_validator(mode="after")
    def _suits_the_method(self) -> "InversionSettings":
        if self.solved_samples and not self.linearises:
            raise ValueError(f"{self.method} solves all its members: remove `solved_samples`")
        if self.coarse_case and not self.linearises:
            raise ValueError(f"{self.method} linearises nothing: remove `coarse_case`")
        if self.solved_samples > self.members:
            raise ValueError("`solved_samples` is more than `members`: lower it")
        return self

    @property
    def linearises(self) -> bool:
        return method_named(self.method).linearises

    @property
    def solves_at_once(self) -> int:
        """The most members that a run can solve at the same time."""
        return max(self.solved_samples, 1) if self.linearises else self.members


class ExecutionSettings(Table):
    workers: Annotated[int, Field(ge=1, le=4096)] | None = None
    ranks_per_member: Count = 1
    scratch: str | None = None
    timeout: Positive | None = None
    tune: bool = True
    linear_starts: bool = False
    """Has no effect. Study files may have it."""


class FoamSettings(Table):
    bashrc: FilePath | None = None
    prefix: list[str] = []


class SlurmSettings(Table):
    nodes: Count = 1
    tasks: Count | None = None
    time: Annotated[str, AfterValidator(_time_limit)] = "01:00:00"
    partition: str | None = None
    account: str | None = None
    modules: list[str] = []
    image: FilePath | None = None
    launcher: Literal["mpirun", "srun"] | None = None
    mpi: str | None = None
    requeue: Annotated[int, Field(ge=0)] = 0
    options: list[str] = []

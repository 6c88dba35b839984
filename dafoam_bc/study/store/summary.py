"""`summary.json`, as a type. A run only writes it; `status` and the report read it.

The fields are the file's keys, which docs/run-folder.md explains. Those that are None are left out.
"""

from collections.abc import Sequence
from statistics import median
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from dafoam_bc.errors import InputError
from dafoam_bc.files import write_json
from dafoam_bc.forward.ledger import Failure
from dafoam_bc.study.store.folder import FORMAT_VERSION, RunFolder

Status = Literal["running", "stopped", "failed", "finished", "interrupted"]
"""The last is never written: it is "running" with no process at work."""


class Misfit(BaseModel):
    """Root mean square residuals, in sigmas. Each is None until its flow has been solved."""

    baseline: float | None = None
    posterior: float | None = None
    ensemble_mean: float | None = None


class HeldOut(BaseModel):
    """Likewise for the measurements that were not fitted, with the share inside their band."""

    baseline: float
    posterior: float
    ensemble_mean: float
    within_90_percent_band: float


class FieldError(BaseModel):
    """A field's relative L2 error against the truth."""

    baseline: float
    posterior: float


class Iteration(BaseModel):
    """A row of the history: the posterior after an iteration, and how its solves went.

    Attributes:
        misfit, misfit_of_mean: of a typical sample, and of the samples' mean, in sigmas.
        spread, coefficient_spread: of the predictions in sigmas, and of the coefficients.
        beyond_reach: how many measurements lie far outside the predictions.
        recipe: the relaxation's name. The others are as in `SolverStatistics`.
        taken, mismatch, remaining: only for a method that linearises. Whether its step was kept;
            the error in the predicted change at the probes, over the real change; and the way
            left to the minimum, in standard deviations of the posterior.
    """

    iteration: int
    misfit: float
    misfit_of_mean: float
    spread: float
    coefficient_spread: float
    beyond_reach: int
    steps: float
    lag: float
    solver_error: float
    good: int
    inflation: float
    recipe: str
    taken: bool | None = None
    mismatch: float | None = None
    remaining: float | None = None


def typical_mismatch(history: Sequence[Iteration]) -> float | None:
    """The median over the steps that were solved, if there were any."""
    mismatches = [row.mismatch for row in history if row.mismatch is not None]
    return median(mismatches) if mismatches else None


class SolvedSamples(BaseModel):
    """Samples of a linearised posterior, solved for real. The figures need one that was solved.

    Attributes:
        within_90_percent_band: the share of the volume where their U lies in the linear band.
        misfit, linear_misfit: at the probes, in sigmas: as solved, and as it was predicted.
    """

    asked: int
    solved: int
    within_90_percent_band: float | None = None
    misfit: float | None = None
    linear_misfit: float | None = None


class Linearisation(BaseModel):
    """The `cells` that it was made on, and the median `mismatch` of the history's steps."""

    cells: int
    mismatch: float | None = None


class TrialRow(BaseModel):
    """A `Trial`: `recipe` is its relaxation's name, and `interval` its `check_every`."""

    recipe: str
    steps: int
    interval: int
    shift: float


class RunWarning(BaseModel):
    """A reason to doubt the result. docs/troubleshooting.md lists the codes."""

    code: str
    message: str


class Summary(BaseModel, validate_assignment=True):
    """How a run stands, and what it has found."""

    format_version: int = FORMAT_VERSION
    status: Status = "running"
    message: str | None = None
    cells: int
    observations: int
    modes: int
    workers: int
    iterations: int = 0
    converged: bool = False
    misfit: Misfit = Misfit()
    held_out: HeldOut | None = None
    errors: dict[str, FieldError] | None = None
    history: list[Iteration] = []
    warnings: list[RunWarning] = []
    versions: dict[str, str]
    settings: dict[str, Any]
    validation_inputs: dict[str, Any]
    solves: int = 0
    failed_solves: int = 0
    failures: list[Failure] = []
    solver_seconds: float = 0.0
    solver_steps: int = 0
    seconds: float = 0.0
    baseline_drift: float | None = None
    solver_trial: list[TrialRow] | None = None
    variance_share: float | None = None
    linearisation: Linearisation | None = None
    solved_samples: SolvedSamples | None = None
    members_done: int | None = None
    """Never written: `status` counts them, for the iteration in hand."""

    @classmethod
    def read(cls, folder: RunFolder) -> "Summary":
        try:
            return cls.model_validate(folder.summary_json())
        except ValidationError as error:
            key = ".".join(map(str, error.errors()[0]["loc"]))
            raise InputError(
                f"{folder / 'summary.json'} is damaged at '{key}'. Restore it, or delete it and "
                "run the study again, which writes it anew."
            ) from None

    def write(self, folder: RunFolder) -> None:
        write_json(folder / "summary.json", self.model_dump(exclude_none=True))

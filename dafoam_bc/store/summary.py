"""`summary.json`, as a type. A run only writes it; `status` and the report read it.

The fields are the file's keys, and are left out when None. docs/run-folder.md lists the main ones.
"""

from collections.abc import Sequence
from statistics import median
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from dafoam_bc.errors import InputError
from dafoam_bc.files import write_json
from dafoam_bc.forward.ledger import Failure
from dafoam_bc.numerals import written
from dafoam_bc.store.carried import Carried
from dafoam_bc.store.folder import FORMAT_VERSION, RunFolder

Status = Literal["running", "stopped", "failed", "finished", "interrupted"]
"""The last is never written: it is "running" with no process at work."""
_BETTER = 0.95
"""Of the baseline's error. A smaller gain is none that anyone could use."""


class Misfit(BaseModel):
    """Root mean square residuals, in sigmas. Each is None until its flow has been solved."""

    baseline: float | None = None
    posterior: float | None = None
    ensemble_mean: float | None = None


class Score(BaseModel):
    """How one flow predicts some values.

    Attributes:
        rmse, bias: the root mean square and the mean of predicted less measured, in their unit.
        correlation: Pearson's. It is None if the values are too few, or all alike.
        inside: the share in the 90% band. The baseline's band is the values' own error alone.
    """

    rmse: float
    bias: float
    correlation: float | None = None
    inside: float


class Skill(BaseModel):
    """How well so many held-out values of one kind are predicted."""

    count: int
    unit: str
    baseline: Score
    posterior: Score


class HeldOut(BaseModel):
    """The `Misfit` of the measurements that were not fitted, with the share inside their band.

    Attributes:
        chance: how often sound bands would hold no larger a share.
        over_kriging: the posterior's error, over that of the baseline plus kriged residuals.
    """

    baseline: float
    posterior: float
    ensemble_mean: float
    within_90_percent_band: float
    chance: float | None = None
    over_kriging: float | None = None
    kinds: dict[str, Skill] = {}

    @property
    def loses_to_kriging(self) -> bool:
        return _BETTER * (self.over_kriging or 0) > 1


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
        recipe, lag: the relaxation's name, and `decay_steps`. `SolverStatistics` has the rest.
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
    cut_off: int | None = None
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
        quantities: for each, the root mean square distance of its solved samples from the result,
            over its standard deviation.
    """

    asked: int
    solved: int
    within_90_percent_band: float | None = None
    misfit: float | None = None
    linear_misfit: float | None = None
    quantities: dict[str, float] | None = None

    @property
    def scatter(self) -> str | None:
        """The range of `quantities`, in words."""
        if not self.quantities:
            return None
        ends = (f"{end(self.quantities.values()):.1f}" for end in (min, max))
        return f"{' to '.join(dict.fromkeys(ends))} times as far as their error bars say"


class CoarseResponse(BaseModel):
    """A solve of the coarse case beside the fine one, for the same fitted coefficients.

    Attributes:
        share: of the fine flow's change at the probes, in sigmas, that the coarse flow shows.
        low, high: the corners, in m, of the box in which their changes differ most.
    """

    share: float
    low: list[float]
    high: list[float]


class Linearisation(BaseModel):
    """The `cells` that it was made on, and the median `mismatch` of the history's steps.

    Attributes:
        held: the sources and conditions that keep their baseline effect in it, if there are any.
        held_mismatch: the share of a test solve's effect that it then mispredicted.
        coarse_solves: those of any coarse case, whose cells these then are.
    """

    cells: int
    coarse_solves: int | None = None
    coarse_response: CoarseResponse | None = None
    mismatch: float | None = None
    held: list[str] | None = None
    held_mismatch: float | None = None


class Inferred(BaseModel):
    """A number: the baseline's, the reported estimate's, and its standard deviation."""

    baseline: float
    posterior: float
    std: float


class Answer(BaseModel):
    """One of the study's [[quantities]]. A flow that has no such thing leaves its value None.

    Attributes:
        std: over the samples that have it, which are the `share` of all.
        measured, sigma, fitted: if it was measured, and whether the fit used that.
        truth: that of `validation.truth_case`.
        guessed: true if `init` proposed it, and the user has not asked for it.
    """

    kind: str
    unit: str
    baseline: float | None = None
    posterior: float | None = None
    std: float | None = None
    share: float = 1.0
    measured: float | None = None
    sigma: float | None = None
    fitted: bool | None = None
    truth: float | None = None
    guessed: bool | None = None

    def written(self, value: float | None, error: float | None = None) -> str:
        """Write a value down to the second digit of its `error`, and that error after it."""
        return "none" if value is None else written(value, error, digits=4)

    @property
    def result(self) -> str:
        return self.written(self.posterior, self.std)

    @property
    def note(self) -> str:
        """What it can be compared with, and how often it does not exist."""
        notes = []
        if self.measured is not None:
            use = "fitted" if self.fitted else "not fitted"
            notes.append(f"measured {self.written(self.measured, self.sigma)}, {use}")
        if self.truth is not None:
            notes.append(f"truth {self.written(self.truth)}")
        if self.share < 1:
            missing = "value" if self.kind == "formula" else self.kind
            notes.append(f"no {missing} in {written(100 * (1 - self.share))}% of the samples")
        return "; ".join(notes)


class SharedErrorRow(BaseModel):
    """An error that values share: the stated `sigma`, and what the fit makes of it."""

    name: str
    where: str
    sigma: float
    estimate: float
    std: float


class LeftOut(BaseModel):
    """Root mean square errors, in sigmas, in `groups` of values that were each left out in turn."""

    baseline: float
    posterior: float
    groups: int

    @property
    def is_better(self) -> bool:
        return self.posterior < _BETTER * self.baseline


class ErrorTerm(BaseModel):
    """A cause of the baseline's misfit: its `share` of that, and the `factor` on its sigma."""

    name: str
    factor: float
    share: float


class Widened(BaseModel):
    """The factors on the standard deviations of the prior, and of the measurements' errors.

    Attributes:
        files: those on each file's noise that are above 1, if each file has its own.
        gains: likewise on the sigma of each kind of gain.
        mesh: that on the mesh's error in the fit, unless it is 1.
    """

    prior: float
    noise: float
    files: dict[str, float] | None = None
    gains: dict[str, float] | None = None
    mesh: float | None = None

    @property
    def sentence(self) -> str | None:
        factors = {"the prior": self.prior}
        if self.files is None:
            factors["the measurements' errors"] = self.noise
        factors |= {f"the noise of {name}": each for name, each in (self.files or {}).items()}
        factors |= {f"each {name}'s sigma": each for name, each in (self.gains or {}).items()}
        factors["the mesh's error"] = self.mesh or 1
        parts = [
            f"{name} by a factor of {written(each, digits=2)}"
            for name, each in factors.items()
            if each > 1
        ]
        sentences = [f"The data widened {' and '.join(parts)}."] if parts else []
        if self.mesh and self.mesh < 1:
            sentences.append(
                f"The values agree more closely than the mesh's error allows for, so the fit "
                f"counted only {self.mesh:.0%} of it. The bands count it all."
            )
        return " ".join(sentences) or None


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
    stop_reason: Literal["converged", "stalled", "max_iterations"] | None = None
    misfit: Misfit = Misfit()
    misfit_as_stated: Misfit | None = None
    held_out: HeldOut | None = None
    errors: dict[str, FieldError] | None = None
    quantities: dict[str, Answer] | None = None
    inflow: dict[str, Inferred] | None = None
    wall: Inferred | None = None
    shared_errors: list[SharedErrorRow] | None = None
    leave_one_out: dict[str, LeftOut] | None = None
    widening: Widened | None = None
    error_terms: list[ErrorTerm] | None = None
    transfer: Carried | None = None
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

    @property
    def remarks(self) -> list[str]:
        """What a reader should know of a finished run, beside its warnings."""
        found = [self.widening and self.widening.sentence]
        found += self.transfer.sentences if self.transfer else []
        if worse := [key for key, each in (self.leave_one_out or {}).items() if not each.is_better]:
            found.append(
                f"When a {' or a '.join(worse)} is left out, the fit predicts it no better than "
                "the baseline does."
            )
        if share := self.variance_share:
            found.append(
                f"The nut in posterior/ is {'above' if share > 0 else 'below'} the middle of its "
                "band, so that its flow matches the mean of the members' flows."
            )
        return [each for each in found if each]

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

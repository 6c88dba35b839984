"""What a worker is asked for and what it answers, and the folder where answers are kept."""

import uuid
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.files import map_array, read_json_inside, write_arrays
from dafoam_bc.foam.solve.solver import SolveOptions
from dafoam_bc.inversion.model import Members

BASELINE = "baseline"
"""The label of the solve with the case's own nut."""
OPENING = "opening"
"""That of the same solve's flow after its first few steps."""
_STORED_AS = {"relaxation": "recipe", "decay_steps": "lag"}
_KEY_DIGITS = 12
"""Hexadecimal. Two of a million solves would share a key in one run of five hundred."""


def member_label(batch: int | str, member: int | np.integer | str) -> str:
    """Name a member's solve. With "*" for either number, it is a glob."""
    return f"round{batch}-member{member}"


def labels_of(members: Members) -> list[str]:
    """The labels of the good members' solves."""
    return [member_label(members.batch[row], row) for row in np.flatnonzero(members.good)]


@dataclass(frozen=True)
class SolveRequest:
    """One flow to be solved, and stored under `label`.

    Attributes:
        coefficients: (M,), or None for the baseline.
        attempts: tried in turn until one succeeds.
        start: the row of the warm starts to begin from, in place of the baseline's flow.
        is_trial: of solver settings that may well fail, which is then no failure of the run.
        neutral: unknowns that enter the baseline's case, and change nothing in it.
    """

    label: str
    coefficients: np.ndarray | None
    attempts: tuple[SolveOptions, ...]
    start: int | None = None
    is_trial: bool = False
    neutral: tuple[str, ...] = ()


@dataclass
class SolveResult:
    """What came of a request, and what it cost. The flow itself stays on disk.

    Attributes:
        predictions, probe_error: (K,), NaN if every attempt failed.
        key: tells this result from an earlier one with the same label.
        failures: the "cause" and the "log" file of each launch that failed.
        relaxation: the name of the one that succeeded, if any did.
        steps, decay_steps, field_error, cut_off: as in that attempt's `Solution`.
        seconds, solver_seconds: the worker's time, and the part that solver processes lived for.
    """

    label: str
    predictions: np.ndarray
    probe_error: np.ndarray
    key: str = field(default_factory=lambda: uuid.uuid4().hex[:_KEY_DIGITS])
    launches: int = 0
    failures: list[dict[str, str]] = field(default_factory=list)
    relaxation: str | None = None
    steps: int = 0
    decay_steps: float = 0.0
    field_error: float = 0.0
    cut_off: bool = False
    seconds: float = 0.0
    solver_seconds: float = 0.0

    @property
    def solved(self) -> bool:
        return self.relaxation is not None

    def account(self) -> dict[str, Any]:
        """All but the label and the arrays, under the names that run folders store."""
        plain = vars(self) | {"failures": list(self.failures)}
        left_out = ("label", "predictions", "probe_error")
        return {
            _STORED_AS.get(key, key): each for key, each in plain.items() if key not in left_out
        }


@dataclass(frozen=True)
class WorkFolder:
    """A run's `work/`, through which the coordinator and the workers share all that is large."""

    path: Path

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    @property
    def frozen(self) -> Path:
        """The frozen case."""
        return self.path / "frozen"

    @property
    def operator(self) -> Path:
        """The operator to the probes."""
        return self.path / "operator.npz"

    @property
    def starts(self) -> Path:
        """The warm starts of the batch in hand, (members, flow size)."""
        return self.path / "starts.npy"

    @property
    def linear(self) -> Path:
        """The matrices that the workers solve with."""
        return self.path / "linear"

    @property
    def members(self) -> Path:
        """The case folders of the solves that are running."""
        return self.path / "members"

    @property
    def solves(self) -> Path:
        """A file for each finished solve."""
        return self.path / "solves"

    @property
    def held(self) -> Path:
        """What solves showed of all that the linearisation holds. It goes when they do."""
        return self.solves / "held-effects.npz"

    def spare_labels(self, kept: Iterable[Members]) -> list[str]:
        """Those of all members' solves but the `kept` ones', and of any for delivery."""
        stored = {*self.labels(member_label("*", "*")), *self.labels("posterior*")}
        return sorted(stored - {label for each in kept for label in labels_of(each)})

    def labels(self, pattern: str) -> list[str]:
        """List the stored solves whose labels match a glob."""
        return sorted(path.stem for path in self.solves.glob(f"{pattern}.npz"))

    def store(self, result: SolveResult, flow: np.ndarray | None) -> None:
        """Keep a result, with its flow's vector if it has one."""
        arrays = {
            "predictions": result.predictions,
            "error": result.probe_error,
            "account.json": result.account(),
        }
        write_arrays(self._file(result.label), arrays if flow is None else arrays | {"flow": flow})

    def result(self, label: str) -> SolveResult | None:
        """Read a stored result, or None if there is no sound one."""
        try:
            account = read_json_inside(self._file(label), "account")
            for name, stored_as in _STORED_AS.items():
                account[name] = account.pop(stored_as)
            with np.load(self._file(label)) as stored:
                return SolveResult(label, stored["predictions"], stored["error"], **account)
        except (FileNotFoundError, zipfile.BadZipFile, EOFError):
            return None

    def flow_vector(self, label: str) -> np.ndarray:
        """Map a stored flow's vector into memory, so that only what is used is read."""
        return np.asarray(map_array(self._file(label), "flow"))

    def delete(self, label: str) -> None:
        self._file(label).unlink(missing_ok=True)

    def _file(self, label: str) -> Path:
        return self.solves / f"{label}.npz"

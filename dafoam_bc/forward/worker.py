"""What a worker does: solve one member, retry it if need be, and put the result on disk."""

import errno
import json
import os
import shutil
import tempfile
import time
import uuid
import zipfile
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from dafoam_bc.errors import RunError
from dafoam_bc.execution.signals import stopping
from dafoam_bc.files import map_array, read_arrays, whole, write_arrays
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.foam.solve.solver import UNSETTLED, Effort, SolveFailed, Solver
from dafoam_bc.foam.solve.template import FrozenCase
from dafoam_bc.observations.operator import Operator
from dafoam_bc.study.problem import StoredPrior
from dafoam_bc.study.store.folder import RunFolder

BASELINE = "baseline"
_LOG_BYTES = 16_000


@dataclass(frozen=True)
class Site:
    """What all the tasks of a run share. The run goes on for as long as `token` exists."""

    folder: RunFolder
    token: Path
    bashrc: Path | None
    prefix: tuple[str, ...]
    launcher: tuple[str, ...]
    scratch: str | None


@dataclass(frozen=True)
class Task:
    label: str
    coefficients: np.ndarray | None
    """None for the baseline's own nut."""
    efforts: tuple[Effort, ...]
    """Tried in turn until one succeeds."""
    start: int | None = None
    """The row of `work/starts.npy` to start from, in place of the baseline's flow."""
    is_trial: bool = False


@dataclass
class Account:
    """What a task cost. `failures` has the cause and the log file of each failed launch."""

    key: str = field(default_factory=lambda: uuid.uuid4().hex[:12])
    launches: int = 0
    failures: list[dict[str, str]] = field(default_factory=list)
    recipe: str | None = None
    steps: int = 0
    lag: float = 0.0
    field_error: float = 0.0
    seconds: float = 0.0
    solver_seconds: float = 0.0


@dataclass(frozen=True)
class Outcome:
    """`predictions` are NaN if every attempt failed. `error` is the solver's, at each probe."""

    predictions: np.ndarray
    error: np.ndarray
    account: Account

    @property
    def solved(self) -> bool:
        return self.account.recipe is not None


def record_of(folder: RunFolder, label: str) -> Path:
    return folder.work / "solves" / f"{label}.npz"


def flow_of(folder: RunFolder, label: str) -> np.ndarray:
    return map_array(record_of(folder, label), "flow")


def stored_outcome(folder: RunFolder, label: str) -> Outcome | None:
    try:
        with np.load(record_of(folder, label)) as record:
            return Outcome(
                record["predictions"],
                record["error"],
                Account(**json.loads(record["account"].item())),
            )
    except (FileNotFoundError, zipfile.BadZipFile, EOFError):
        return None


@lru_cache(maxsize=1)
def _tools(site: Site) -> tuple[Solver, StoredPrior]:
    solver = Solver(
        FrozenCase(site.folder.work / "frozen"),
        find_openfoam(site.bashrc, site.prefix),
        Operator.from_arrays(read_arrays(site.folder.work / "operator.npz")),
        site.launcher,
        lambda: stopping.is_set() or not site.token.exists(),
    )
    return solver, StoredPrior.open(site.folder)


def solve_member(site: Site, task: Task) -> Outcome:
    began = time.monotonic()
    solver, prior = _tools(site)
    nut, account = solver.frozen.baseline_nut, Account()
    if task.coefficients is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            nut = nut * np.exp(prior.log_ratio(task.coefficients))
    blank = np.full(len(task.efforts[0].tolerance), np.nan)
    arrays = {"predictions": blank, "error": blank}
    hopeless = set()
    for attempt, effort in enumerate(task.efforts):
        if effort.recipe in hopeless:
            continue
        solver.check_cancelled()
        case = _new_folder(site)
        account.launches += 1
        try:
            solution = solver.solve(case, nut, _start(site, task, solver, attempt), effort)
        except SolveFailed as failure:
            solver.check_cancelled()  # a failure that a stop brought about must not be stored
            if shutil.disk_usage(case).free < 2**20 + 64 * solver.frozen.size:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(case.parent)) from None
            if failure.cause == UNSETTLED:  # unlike a crash, this is never the machine's doing
                hopeless.add(effort.recipe)
            if not task.is_trial:
                account.failures.append(
                    _keep_log(site, f"{task.label}-{account.key}-{attempt + 1}", failure, solver)
                )
            continue
        finally:
            account.solver_seconds += solver.seconds
            shutil.rmtree(case, ignore_errors=True)
        arrays = {
            "predictions": solver.measure(solution.flow),
            "error": solution.error,
            "flow": solution.flow,
        }
        account.recipe, account.field_error = effort.recipe, solution.field_error
        account.steps, account.lag = solution.steps, solution.lag
        break
    account.seconds = time.monotonic() - began
    write_arrays(
        record_of(site.folder, task.label), arrays | {"account": json.dumps(asdict(account))}
    )
    return Outcome(arrays["predictions"], arrays["error"], account)


def _new_folder(site: Site) -> Path:
    if site.scratch is None:
        return Path(tempfile.mkdtemp(dir=site.folder.work / "members"))
    parent = Path(os.path.expandvars(site.scratch)).expanduser()  # on the node that will use it
    if not parent.is_dir():
        raise RunError(
            f"execution.scratch: {parent} is no folder on {os.uname().nodename}. Correct it, then "
            "resume."
        )
    return Path(tempfile.mkdtemp(prefix="dafoam-bc-", dir=parent))


def _start(site: Site, task: Task, solver: Solver, attempt: int) -> np.ndarray:
    if task.label == BASELINE:
        return solver.frozen.read_flow()
    if task.start is None or attempt:
        return np.asarray(flow_of(site.folder, BASELINE))
    return np.asarray(np.load(site.folder.work / "starts.npy", mmap_mode="r")[task.start])


def _keep_log(site: Site, name: str, failure: SolveFailed, solver: Solver) -> dict[str, str]:
    (site.folder / "failures").mkdir(exist_ok=True)
    with whole(site.folder / f"failures/{name}.log") as stream:
        stream.write(solver.log[-_LOG_BYTES:] + f"\n\ndafoam-bc: {failure.cause}\n".encode())
    return {"cause": failure.cause, "log": f"failures/{name}.log"}

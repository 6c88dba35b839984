"""What a worker does: solve one request, try again if need be, and put the result on disk."""

import errno
import os
import shutil
import tempfile
import time
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from dafoam_bc.errors import RunError
from dafoam_bc.execution.signals import stopping
from dafoam_bc.files import read_arrays, whole
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.solver import UNSETTLED, SolveFailed, Solver
from dafoam_bc.forward.records import BASELINE, OPENING, SolveRequest, SolveResult, WorkFolder
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.operator import Operator
from dafoam_bc.unknowns.joint import Unknowns

_LOG_BYTES = 16_000
"""Of a failed solve's output: its last few dozen steps and its error."""
_FLOWS_OF_ROOM = 8
_SPARE_BYTES = 2**20
"""With less free disk than both together, a failure is put down to the disk."""


@dataclass(frozen=True, kw_only=True)
class WorkerSetup:
    """What all the requests of a run share. It is small, as it is sent with each.

    Attributes:
        priors: the file that `Unknowns.open` reads.
        failures: the folder for failed solves' logs.
        token: a file. Workers give up when it is gone, which reaches them on any host.
        bashrc, prefix: how to find OpenFOAM.
        launcher: what comes before the solver's command to start it on several ranks.
        scratch: where to solve, if not in `work`. It may hold $VARIABLES.
    """

    work: WorkFolder
    priors: Path
    failures: Path
    token: Path
    bashrc: Path | None
    prefix: tuple[str, ...]
    launcher: tuple[str, ...]
    scratch: str | None


def solve_request(setup: WorkerSetup, request: SolveRequest) -> SolveResult:
    """Make the request's attempts until one succeeds. The result is stored even if none does."""
    began = time.monotonic()
    solver, unknowns, operator = _opened(setup)
    solver.measure = operator.under(unknowns.conditions(request.coefficients))
    if request.coefficients is None:
        inputs = unknowns.neutral_inputs(request.neutral)
    else:
        inputs = unknowns.inputs(request.coefficients)
    blank = np.full(len(request.attempts[0].probe_tolerance), np.nan)
    result = SolveResult(request.label, blank, blank)
    flow = None
    hopeless = set()
    for number, options in enumerate(request.attempts, 1):
        if options.relaxation in hopeless:
            continue
        solver.check_cancelled()
        case = _new_folder(setup)
        result.launches += 1
        try:
            if request.label == BASELINE or options.is_opening:
                start = solver.frozen.read_flow()
            else:
                start = _start(setup.work, solver.frozen, request, is_retry=bool(result.failures))
            solution = solver.solve(case, inputs, start, options)
        except SolveFailed as failure:
            solver.check_cancelled()  # a failure that a stop brought about must not be stored
            _require_room(case, solver.frozen)
            if failure.cause == UNSETTLED:  # unlike a crash, this is never the machine's doing
                hopeless.add(options.relaxation)
            if not (request.is_trial or (options.is_on_trial and failure.is_numerical)):
                log = setup.failures / f"{request.label}-{result.key}-{number}.log"
                result.failures.append(_keep_log(log, solver.log, failure.cause))
            continue
        finally:
            result.solver_seconds += solver.seconds
            shutil.rmtree(case, ignore_errors=True)
        flow = solution.flow.vector
        result.relaxation = options.relaxation.name
        result.predictions = solver.measure(solution.flow)
        result.probe_error = solution.probe_error
        result.steps = solution.steps
        result.decay_steps = solution.decay_steps
        result.field_error = solution.field_error
        result.cut_off = solution.cut_off
        if request.label == BASELINE:
            opening = SolveResult(OPENING, blank, blank, relaxation=result.relaxation)
            setup.work.store(opening, solution.opening.vector)
        break
    result.seconds = time.monotonic() - began
    setup.work.store(result, flow)
    return result


@lru_cache(maxsize=1)
def _opened(setup: WorkerSetup) -> tuple[Solver, Unknowns, Operator]:
    """Read, once in each worker, what all of a run's solves need."""
    operator = Operator.from_arrays(read_arrays(setup.work.operator))
    solver = Solver(
        FrozenCase(setup.work.frozen),
        find_openfoam(setup.bashrc, setup.prefix),
        measure=operator,
        launcher=setup.launcher,
        cancelled=lambda: stopping.is_set() or not setup.token.exists(),
    )
    return solver, Unknowns.open(setup.priors, solver.frozen.baseline_nut), operator


def _new_folder(setup: WorkerSetup) -> Path:
    if setup.scratch is None:
        return Path(tempfile.mkdtemp(dir=setup.work.members))
    parent = Path(os.path.expandvars(setup.scratch)).expanduser()  # on the node that will use it
    if not parent.is_dir():
        raise RunError(
            f"execution.scratch: {parent} is no folder on {os.uname().nodename}. Correct it, then "
            "resume."
        )
    return Path(tempfile.mkdtemp(prefix="dafoam-bc-", dir=parent))


def _start(work: WorkFolder, frozen: FrozenCase, request: SolveRequest, is_retry: bool) -> Flow:
    """Choose the flow to start from. A retry distrusts the warm start, and takes the baseline."""
    if request.start is None or is_retry:
        return Flow(work.flow_vector(BASELINE), frozen.cell_count)
    return Flow(np.asarray(np.load(work.starts, mmap_mode="r")[request.start]), frozen.cell_count)


def _require_room(case: Path, frozen: FrozenCase) -> None:
    if shutil.disk_usage(case).free < _SPARE_BYTES + _FLOWS_OF_ROOM * frozen.flow_bytes:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(case.parent)) from None


def _keep_log(path: Path, output: bytes, cause: str) -> dict[str, str]:
    """Write the end of a failed solve's output. Returns its entry in `SolveResult.failures`."""
    path.parent.mkdir(exist_ok=True)
    with whole(path) as stream:
        stream.write(output[-_LOG_BYTES:] + f"\n\ndafoam-bc: {cause}\n".encode())
    return {"cause": cause, "log": f"{path.parent.name}/{path.name}"}

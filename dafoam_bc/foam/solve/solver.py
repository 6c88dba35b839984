"""One solve: start the stock solver on a member, watch it, and stop it once it has converged.

The verdict depends only on what the solver wrote at fixed steps, never on the clock, so the
result is the same wherever and however fast it ran.
"""

import os
import select
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dafoam_bc.errors import InputError, Stopped
from dafoam_bc.foam.installation import Installation
from dafoam_bc.foam.log import STARTED, STEP_END, cause_of_failure
from dafoam_bc.foam.solve.convergence import Convergence, Expectation
from dafoam_bc.foam.solve.freezing import verify_frozen
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.foam.solve.relaxation import Relaxation
from dafoam_bc.mesh.flow import Flow

UNSETTLED = "it did not converge"
_STALLED = "it stalled, and finished no more steps"
_NOT_FINITE = "it wrote nan or inf"
_DIVERGED = 30
"""Times the start's top speed. No nut does that, and a diverging solver may still exit with 0."""
_MEAN_GAIN = 3
"""The mean of a flow that wanders is about so many times surer than any one step."""
_PIPE_BYTES = 2**16
"""What a pipe holds on Linux: the most that one read gives, and how much of the log is kept."""
_WAKE_SECONDS = 0.2
"""How long a stop may go unnoticed."""
_NAP_SECONDS = 0.002
"""Between reads, as waking for every line would take time from the solver."""


@dataclass(frozen=True, kw_only=True)
class SolveOptions:
    """How a solve is run, and when it is good enough.

    Attributes:
        probe_tolerance: the error allowed at each probe, (values,), in that value's units.
        field_tolerance: the error allowed in U, relative to its norm.
        check_every: steps between the first checks of convergence.
        least_steps: before which no flow is good enough.
        timeout: seconds after which the solve has failed.
        hang_seconds: likewise, without a step being finished.
        unsteady_allowance: how many times the tolerances a flow may wander by, once it will
            settle no further.
        expected: as in `Convergence`.
        is_on_trial: whether the relaxation has yet to show that it can solve this case. If it
            diverges or does not converge, that is no failure of the run.
        is_opening: whether to end at the first check, with the flow as it is then.
    """

    relaxation: Relaxation
    probe_tolerance: np.ndarray
    field_tolerance: float
    check_every: int
    max_steps: int
    timeout: float | None
    hang_seconds: float
    least_steps: int = 0
    unsteady_allowance: float = 1.0
    expected: Expectation = "settling"
    is_on_trial: bool = False
    is_opening: bool = False


@dataclass(frozen=True)
class Solution:
    """A converged flow. Its errors and `decay_steps` are those that `Convergence` describes.

    If it is `cut_off`, it was taken at the step limit, still moving and short of its tolerance.
    Its `opening` is the flow at the first check.
    """

    flow: Flow
    probe_error: np.ndarray
    field_error: float
    steps: int
    decay_steps: float
    opening: Flow
    cut_off: bool = False


class SolveFailed(Exception):
    """`cause` completes the sentence "It failed because ..."."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    @property
    def is_numerical(self) -> bool:
        """Whether the iteration itself was at fault, and not the machine."""
        return self.cause in (UNSETTLED, _NOT_FINITE) or self.cause.startswith("it diverged")


@dataclass
class Solver:
    """Solves members of `frozen`, one at a time.

    Attributes:
        measure: from a flow to the values at the probes.
        launcher: what comes before the solver's command to start it on several ranks.
        cancelled: asked now and then. If it says so, the solve ends with `Stopped`.
        log: the end of the latest solve's output.
        seconds: how long the latest solver process lived.
    """

    frozen: FrozenCase
    foam: Installation
    measure: Callable[[Flow], np.ndarray]
    launcher: tuple[str, ...] = ()
    cancelled: Callable[[], bool] = lambda: False
    log: bytes = b""
    seconds: float = 0.0

    def solve(
        self, folder: Path, inputs: MemberInputs, start: Flow, options: SolveOptions
    ) -> Solution:
        """Solve one member, or raise `SolveFailed`.

        Args:
            folder: an empty one, for its case.
            inputs: its nut (cells,) in m2/s, and all else that sets it apart.
            start: the flow to begin from, with all that a warm start needs.
            options: how to solve, and when to stop.
        """
        frozen = self.frozen
        self.log = b""
        self.seconds = 0.0
        if not np.isfinite(inputs.nut).all():
            raise SolveFailed("nut overflowed")
        frozen.write_member(
            folder,
            inputs,
            start,
            options.relaxation,
            write_every=options.check_every,
            steps=options.max_steps,
        )
        command = list(self.foam.dialect.solver)
        if frozen.ranks > 1:
            command.append("-parallel")
        began = time.monotonic()
        try:
            with self.foam.started(command, folder, self.launcher) as process:
                solution = self._watch(process, folder, np.abs(start.U).max(), options)
            verify_frozen(frozen.read_nut(folder, solution.steps), inputs.nut, "A member")
        except InputError as error:
            raise SolveFailed(f"its output is unreadable: {error}") from None
        finally:
            self.seconds = time.monotonic() - began
        return solution

    def _watch(
        self, process: "subprocess.Popen[bytes]", folder: Path, speed: float, options: SolveOptions
    ) -> Solution:
        """Check the flows as they are written, until one is good enough."""
        convergence = Convergence(self.measure, options.check_every, options.expected)
        opening = None
        for step in self._steps_written(process, options):
            if convergence.wants(step):
                flow = self.frozen.read_flow(folder, step)
                if not np.isfinite(flow.vector).all():
                    raise SolveFailed(_NOT_FINITE)
                if np.abs(flow.U).max() > _DIVERGED * speed > 0:
                    raise SolveFailed(f"it diverged (U grew {_DIVERGED}-fold)")
                opening = opening or flow
                if options.is_opening:
                    return Solution(flow, 0 * options.probe_tolerance, 0.0, step, 0.0, opening)
                convergence.add(step, flow)
                limit, probes, whole, is_mean = convergence.limit
                excess = max(
                    np.max(probes / options.probe_tolerance, initial=0),
                    whole / options.field_tolerance,
                )
                last = convergence.stalled or step + convergence.check_every >= options.max_steps
                allowance = options.unsteady_allowance * (_MEAN_GAIN if is_mean else 1)
                is_due = step >= options.least_steps
                if is_due and np.isfinite(excess) and excess <= (allowance if last else 1):
                    cut_off = bool(excess > 1 and not convergence.stalled)
                    decay = convergence.decay_steps
                    return Solution(limit, probes, whole, step, decay, opening, cut_off)
                if is_due and last and options.unsteady_allowance < np.inf:
                    raise SolveFailed(UNSETTLED)
            for written in self.frozen.time_folders(folder, step):
                shutil.rmtree(written, ignore_errors=True)
        try:
            code = process.wait(options.hang_seconds)
        except subprocess.TimeoutExpired:
            raise SolveFailed(_STALLED) from None
        time.sleep(_WAKE_SECONDS)  # a signal to the whole job may reach the solver before us
        self.check_cancelled()
        raise SolveFailed(
            cause_of_failure(self.log, code) if code else "it ended before converging"
        )

    def _steps_written(
        self, process: "subprocess.Popen[bytes]", options: SolveOptions
    ) -> Iterator[int]:
        """Yield each step whose time folder is complete, until the solver's output ends."""
        assert process.stdout is not None
        pipe = process.stdout.fileno()
        watch = select.poll()
        watch.register(pipe)
        # The master's line says nothing of the other ranks' files until the next step ends.
        finished = -1 if self.frozen.ranks > 1 else 0
        due = options.check_every
        tail = b""
        began = stepped = checked = time.monotonic()
        is_queued = any(STARTED in word for word in self.launcher)
        while True:
            ready = watch.poll(1000 * _WAKE_SECONDS)
            now = time.monotonic()
            is_queued = is_queued and STARTED.encode() not in self.log
            if is_queued:
                began = stepped = now
            if now - checked > _WAKE_SECONDS:
                self.check_cancelled()
                checked = now
            if options.timeout and now - began > options.timeout:
                raise SolveFailed(f"it took more than {options.timeout:g} s")
            text = os.read(pipe, _PIPE_BYTES) if ready else b""
            if ready and not text:
                return
            if steps := (tail + text).count(STEP_END):
                stepped = now
            elif now - stepped > options.hang_seconds:
                raise SolveFailed(_STALLED)
            finished += steps
            tail = (tail + text)[1 - len(STEP_END) :]
            self.log = self.log[-_PIPE_BYTES:] + text
            while due <= finished:
                yield due
                due += options.check_every
            time.sleep(_NAP_SECONDS)

    def check_cancelled(self) -> None:
        """Raise `Stopped` if the run has been told to stop."""
        if self.cancelled():
            raise Stopped("The run was stopped.")

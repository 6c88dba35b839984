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
from dafoam_bc.foam.log import STEP_END, cause_of_failure
from dafoam_bc.foam.solve.convergence import Convergence
from dafoam_bc.foam.solve.freezing import verify_frozen
from dafoam_bc.foam.solve.template import FrozenCase

UNSETTLED = "it did not converge"
ABSURD_SPEEDUP = 30
_LOG_KEPT = 2**16


@dataclass(frozen=True)
class Effort:
    """How a solve is run and when it is good enough."""

    recipe: str
    tolerance: np.ndarray
    """The error allowed at each probe."""
    field_tolerance: float = 1e-4
    interval: int = 10
    max_steps: int = 20_000
    timeout: float | None = None
    silence: float = 3600.0
    """Seconds without a line of output after which the solver counts as hung."""
    leniency: float = 1.0
    """How many times the tolerances a flow that will not settle any further may wander by."""


@dataclass(frozen=True)
class Solution:
    flow: np.ndarray
    error: np.ndarray
    field_error: float
    steps: int
    lag: float


class SolveFailed(Exception):
    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause


@dataclass
class Solver:
    """Solves members of `frozen`. `log` is the end of the latest solve's output."""

    frozen: FrozenCase
    foam: Installation
    measure: Callable[[np.ndarray], np.ndarray]
    launcher: tuple[str, ...] = ()
    cancelled: Callable[[], bool] = lambda: False
    log: bytes = b""
    seconds: float = 0.0
    """How long the latest solver process lived."""

    def solve(self, folder: Path, nut: np.ndarray, start: np.ndarray, effort: Effort) -> Solution:
        """Solve in the empty `folder`, from the flow `start`."""
        frozen = self.frozen
        self.log, self.seconds = b"", 0.0
        if not np.isfinite(nut).all():
            raise SolveFailed("nut overflowed")
        frozen.write_member(folder, nut, start, effort.recipe, effort.interval, effort.max_steps)
        command = [*self.foam.dialect.solver, *["-parallel"] * (frozen.ranks > 1)]
        began = time.monotonic()
        try:
            with self.foam.started(command, folder, self.launcher) as process:
                solution = self._watch(
                    process, folder, np.abs(frozen.cells(start)[0]).max(), effort
                )
            verify_frozen(frozen.read_nut(folder, solution.steps), nut, "A member")
        except InputError as error:
            raise SolveFailed(f"its output is unreadable: {error}") from None
        finally:
            self.seconds = time.monotonic() - began
        return solution

    def _watch(
        self, process: "subprocess.Popen[bytes]", folder: Path, speed: float, effort: Effort
    ) -> Solution:
        frozen = self.frozen
        convergence = Convergence(self.measure, 3 * frozen.cell_count, effort.interval)
        for step in self._steps_written(process, effort):
            if convergence.wants(step):
                flow = frozen.read_flow(folder, step)
                if not np.isfinite(flow).all():
                    raise SolveFailed("it wrote nan or inf")
                if np.abs(frozen.cells(flow)[0]).max() > ABSURD_SPEEDUP * speed > 0:
                    raise SolveFailed(f"it diverged (U grew {ABSURD_SPEEDUP}-fold)")
                convergence.add(step, flow)
                error, field_error = convergence.errors
                excess = max(np.max(error / effort.tolerance), field_error / effort.field_tolerance)
                spent = convergence.stalled or step + convergence.interval >= effort.max_steps
                if np.isfinite(excess) and excess <= (effort.leniency if spent else 1):
                    return Solution(convergence.limit, error, field_error, step, convergence.lag)
                if spent and effort.leniency < np.inf:
                    raise SolveFailed(UNSETTLED)
            for written in frozen.written(folder, step):
                shutil.rmtree(written, ignore_errors=True)
        code = process.wait()
        time.sleep(0.2)  # a signal that ends the whole job may reach the solver before it does us
        self.check_cancelled()
        raise SolveFailed(
            cause_of_failure(self.log, code) if code else "it ended before converging"
        )

    def _steps_written(self, process: "subprocess.Popen[bytes]", effort: Effort) -> Iterator[int]:
        """Each step whose time folder is complete, until the output ends."""
        assert process.stdout is not None
        pipe = process.stdout.fileno()
        watch = select.poll()
        watch.register(pipe)
        # The master's line says nothing of the other ranks' files until the next step ends.
        finished = -1 if self.frozen.ranks > 1 else 0
        due, tail = effort.interval, b""
        began = heard = checked = time.monotonic()
        while True:
            ready = watch.poll(200)
            now = time.monotonic()
            if now - checked > 0.2:
                self.check_cancelled()
                checked = now
            if effort.timeout and now - began > effort.timeout:
                raise SolveFailed(f"it took more than {effort.timeout:g} s")
            if not ready:
                if now - heard > effort.silence:
                    raise SolveFailed("it stalled and printed nothing more")
                continue
            if not (text := os.read(pipe, 2**16)):
                return
            heard = now
            finished += (tail + text).count(STEP_END)
            tail = (tail + text)[1 - len(STEP_END) :]
            self.log = self.log[-_LOG_KEPT:] + text
            while due <= finished:
                yield due
                due += effort.interval
            time.sleep(0.002)  # waking for every line would take time from the solver

    def check_cancelled(self) -> None:
        if self.cancelled():
            raise Stopped("The run was stopped.")

"""Whole tasks side by side, such as a campaign's cases. Each has a worker to itself: its *lane*."""

import logging
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from dafoam_bc.errors import InputError, RunError, Stopped
from dafoam_bc.execution.local import available_memory
from dafoam_bc.execution.mpi import launched_ranks
from dafoam_bc.execution.placement import Placement
from dafoam_bc.execution.signals import interruptible, stopping

Result = TypeVar("Result")
Task = Callable[[Placement], Result]
"""It is sent to a worker, so it must survive pickling."""
FAILURES = (InputError, RunError, OSError, MemoryError)
"""Those of one task, which the others need not share."""
_WATCH_SECONDS = 0.3
_SECONDS_TO_STOP = 60
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Lanes:
    """The `workers`, which all see the file `token`. Their tasks stop when that is gone."""

    workers: Placement
    token: Path

    def run(
        self,
        title: str,
        tasks: Mapping[str, Task[Result]],
        task_bytes: float = 0,
        warns: bool = True,
    ) -> tuple[dict[str, Result], dict[str, Exception]]:
        """Return what each task gave, and the error of each that failed, by their names.

        Args:
            task_bytes: the memory that one may take. No more run at once than this machine holds.
            warns: whether to show their warnings, which an earlier task may have given already.
        """
        count = min(self.workers.count, len(tasks))
        if task_bytes and launched_ranks() == 1:
            count = min(count, int(available_memory() // task_bytes))
        if count > 1:
            outcomes = dict(self._side_by_side(title, tasks, count, warns))
        else:
            outcomes = {name: self._here(name, task, warns) for name, task in tasks.items()}
        failures = {name: e for name in tasks if isinstance(e := outcomes[name], Exception)}
        return {name: outcomes[name] for name in tasks if name not in failures}, failures

    def _here(self, name: str, task: Task[Result], warns: bool) -> Result | Exception:
        """A task that is by itself gets all the workers."""
        with _labelled(name, warns, is_alone=True):
            return _outcome(lambda: task(self.workers))

    def _side_by_side(
        self, title: str, tasks: Mapping[str, Task[Any]], count: int, warns: bool
    ) -> Iterator[tuple[str, Any]]:
        waiting = list(tasks)
        running: dict[Future[Any], str] = {}
        self.token.touch()
        try:
            while waiting or running:
                while waiting and len(running) < count:
                    name = waiting.pop(0)
                    future = self.workers.executor.submit(
                        _in_lane, tasks[name], name, self.token, self.workers.launcher, warns
                    )
                    running[future] = name
                done = len(tasks) - len(waiting) - len(running)
                log.debug(f"{title}: {done} of {len(tasks)} done")
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running[future], _outcome(future.result)
                    del running[future]
        except BrokenExecutor:
            raise RunError(
                f"A worker process died while at {', '.join(running.values())}, perhaps for lack "
                "of memory. All work is kept: run again to resume, with fewer execution.workers "
                "if it recurs."
            ) from None
        finally:
            self.token.unlink(missing_ok=True)
            wait([future for future in running if not future.cancel()], _SECONDS_TO_STOP)


def _outcome(call: Callable[[], Result]) -> Result | Exception:
    try:
        return call()
    except Stopped:
        raise
    except FAILURES as error:
        return error


class _InPlace(Executor):
    """Runs each task as it is submitted."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


def _in_lane(
    task: Task[Result], name: str, token: Path, launcher: tuple[str, ...], warns: bool
) -> Result:
    with _labelled(name, warns), interruptible(), _watching(token):
        return task(Placement(_InPlace(), 1, launcher, _InPlace(), 1))


@contextmanager
def _watching(token: Path) -> Iterator[None]:
    """Stop this process's task, as a signal would, once the token is gone."""
    is_over = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()

    def watch() -> None:
        while not is_over.wait(_WATCH_SECONDS):
            if not token.exists():
                os.kill(os.getpid(), signal.SIGTERM) if is_main else stopping.set()
                return

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        is_over.set()
        watcher.join()


@contextmanager
def _labelled(name: str, warns: bool, is_alone: bool = False) -> Iterator[None]:
    """Put the name before this thread's messages. Beside others, it keeps its stages to itself."""
    thread = threading.get_ident()

    def label(record: logging.LogRecord) -> bool:
        if record.thread != thread or hasattr(record, "lane"):
            return True
        if record.levelno >= logging.WARNING and not warns:
            return False
        if record.levelno == logging.DEBUG and not is_alone:
            return False
        record.msg, record.args, record.lane = f"[{name}] {record.getMessage()}", (), name
        return True

    handlers = list(logging.getLogger(__name__.partition(".")[0]).handlers)
    for handler in handlers:
        handler.addFilter(label)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(label)

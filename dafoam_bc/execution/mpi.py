"""The ranks of an MPI job as an executor."""

import os
import queue
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from dafoam_bc.errors import InputError
from dafoam_bc.execution.heartbeat import watching_for_lost_ranks
from dafoam_bc.execution.signals import stop_on_signals

SMALL_JOB = 32
"""Up to this many ranks, the coordinator's rank solves members too. In a larger job it is busy."""
_COORDINATOR_SECONDS = 5
"""Ample for rank 0 to reach the same error, print it and exit."""


def mpich_cure(mpirun: str | None) -> str:
    """How to make mpi4py load the MPICH that this launcher belongs to."""
    if mpirun and (library := Path(mpirun).parents[1] / "lib/libmpi.so.12").exists():
        return f"Set MPI4PY_LIBMPI={library}."
    return (
        "With Debian's or Ubuntu's MPICH, link its libmpich.so.12 as libmpi.so.12 in a folder on "
        "LD_LIBRARY_PATH, and set MPI4PY_MPIABI=mpich."
    )


def _number(*names: str) -> int | None:
    return next(
        (int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None
    )


def launched_ranks() -> int:
    """How many copies of this process `mpirun` or `srun` started."""
    if _number("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS") is None and in_interactive_step():
        return 1
    return _number("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS") or 1


def in_interactive_step() -> bool:
    """Whether this was typed in the shell of `srun --pty`, whose step has no other live task.

    Steps that are started from there inherit its variables, but not its terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or os.getsid(0) == os.getpid():
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def is_coordinator() -> bool:
    """Whether this is rank 0, or the only process."""
    return launched_ranks() == 1 or not _number("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")


def wait_for_coordinator() -> None:
    """Hold back an error that all ranks share: rank 0's exit ends ours, so it is told once."""
    if not is_coordinator():
        time.sleep(_COORDINATOR_SECONDS)


@contextmanager
def mpi_pool() -> Iterator[Executor | None]:
    """Give rank 0 an executor. The other ranks serve it, and get None once it is closed."""
    ranks = launched_ranks()
    hint = ""
    if "MPI_LOCALNRANKS" in os.environ:
        hint = f" {mpich_cure(shutil.which('mpirun'))}"
    try:
        from mpi4py import MPI
        from mpi4py.futures import MPICommExecutor
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"Started on {ranks} ranks, but mpi4py cannot be loaded ({error}), so each rank would "
            "run the whole study. Install it (pip install mpi4py), or start without mpirun or srun."
            f"{hint}"
        ) from None
    if MPI.COMM_WORLD.size != ranks:
        raise InputError(
            f"Started on {ranks} ranks, but MPI sees {MPI.COMM_WORLD.size}: the launcher does not "
            f"match mpi4py's MPI library. Use that library's mpirun, or srun --mpi=pmix.{hint}"
        )
    threadpool_limits(1)
    if MPI.COMM_WORLD.rank:
        stop_on_signals()
    remote: Any
    with watching_for_lost_ranks(MPI), MPICommExecutor(MPI.COMM_WORLD) as remote:
        if remote is None or ranks > SMALL_JOB:
            yield remote
        else:
            with ThreadPoolExecutor(1) as here, _Lanes([remote] * (ranks - 1) + [here]) as both:
                yield both


class _Lanes(Executor):
    """Hands each task to whichever lane comes free first. A lane runs one task at a time."""

    def __init__(self, lanes: list[Executor]) -> None:
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads = [
            threading.Thread(target=self._feed, args=(lane,), daemon=True) for lane in lanes
        ]
        for thread in self._threads:
            thread.start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._tasks.put((future, fn, args, kwargs))
        return future

    def _feed(self, lane: Executor) -> None:
        for future, fn, args, kwargs in iter(self._tasks.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(lane.submit(fn, *args, **kwargs).result())
                except BaseException as error:
                    future.set_exception(error)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads:
            thread.join()

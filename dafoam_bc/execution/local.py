"""A pool of processes on this machine."""

import multiprocessing
import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from dafoam_bc.execution import cgroups
from dafoam_bc.execution.signals import stop_on_signals, stopping

_WATCH_SECONDS = 0.2
"""How often a worker looks for its parent."""
_TIDY_SECONDS = 1
"""How long it has to end its solver, once the parent is gone."""


def available_cores() -> int:
    """The cores that this process may use, within any container's or job's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, round(min(cores or 1, cgroups.core_limit())))


def available_memory() -> float:
    """The bytes that this machine has, within any container's or job's limit."""
    return min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), cgroups.memory_limit())


@contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    """Start `workers` processes, which end with this one however it ends."""
    # Forking spares users' scripts an `if __name__ == "__main__"`, and workers the imports.
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, context, _become_worker, (os.getpid(),))
    try:
        pool.submit(int).result()  # fork now, while this process is small and has no threads
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _become_worker(parent: int) -> None:
    threadpool_limits(1)
    stop_on_signals()
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    while os.getppid() == parent and not stopping.wait(_WATCH_SECONDS):
        pass
    stopping.set()
    time.sleep(_TIDY_SECONDS)
    os._exit(1)

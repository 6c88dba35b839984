"""Noticing a host that has gone silent. MPI would wait for its answer for ever."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

BEAT_SECONDS = 5.0
MISSED_BEATS = 24
"""Silence is counted in beats, and not by the clock, so that a job may be suspended."""
_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun", "mpirun.openmpi", "mpiexec.openmpi")
_TIDY_SECONDS = 3
"""For this host's solvers to be ended, before the job is."""
_BETWEEN_SIGNALS = 0.2
"""Seconds, for a signal to be taken."""


@contextmanager
def watching_for_lost_ranks(MPI: Any) -> Iterator[None]:
    """On every rank: tell rank 0 that we live. It ends the job, and says why, if one does not."""
    if MPI.Query_thread() != MPI.THREAD_MULTIPLE:
        yield
        return
    comm = MPI.COMM_WORLD.Dup()
    done = threading.Event()
    hosts = comm.gather(MPI.Get_processor_name())

    def beat() -> None:
        while not done.wait(BEAT_SECONDS):
            comm.Send(b"", 0)

    def listen() -> None:
        missed = dict.fromkeys(range(1, comm.size), 0)
        status = MPI.Status()
        while not done.wait(BEAT_SECONDS):
            missed = {rank: count + 1 for rank, count in missed.items()}
            # A probe may only move messages along, so one that finds none is repeated.
            while any(comm.Iprobe(status=status) for _ in range(3)):
                comm.Recv(bytearray(), status.source)
                missed[status.source] = 0
            if lost := {hosts[rank] for rank, count in missed.items() if count > MISSED_BEATS}:
                _give_up(sorted(lost))

    thread = threading.Thread(target=beat if comm.rank else listen, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(BEAT_SECONDS)


def _give_up(hosts: list[str]) -> None:
    print(
        f"error: nothing has been heard from {', '.join(hosts)} for "
        f"{BEAT_SECONDS * MISSED_BEATS:.0f} s, so it is taken as lost. Finished solves are kept: "
        "run again to resume.",
        file=sys.stderr,
        flush=True,
    )
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_TIDY_SECONDS)
    # Open MPI's launcher would wait for that host too, unless it is told twice to stop.
    parent = os.getppid()
    with suppress(OSError):
        if Path(f"/proc/{parent}/comm").read_text().strip() in _LAUNCHERS:
            for _ in range(2):
                os.kill(parent, signal.SIGTERM)
                time.sleep(_BETWEEN_SIGNALS)
    os._exit(1)  # and so would closing MPI

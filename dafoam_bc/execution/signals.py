"""Stopping in good order on Ctrl-C, SIGTERM or a time limit."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from dafoam_bc.errors import OutOfTime, Stopped

_RESUME = "Finished solves are kept: run again to resume."
_SOONEST = 0.01
"""Seconds. A timer of zero would never go off."""
stopping = threading.Event()
"""Set when this process should give up the solve at hand."""


def stop_on_signals() -> None:
    """For a worker: note the signal, and let the task end its solver."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())


@contextmanager
def interruptible(seconds: float | None = None) -> Iterator[None]:
    """For the coordinator: raise `Stopped` on a signal, and `OutOfTime` after `seconds`."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(number: int, _: object) -> None:
        if not stopping.is_set():  # a second signal must not cut the tidying short
            stopping.set()
            if number == signal.SIGALRM:
                raise OutOfTime(f"Stopped at its time limit. {_RESUME}")
            raise Stopped(f"Stopped by {signal.Signals(number).name}. {_RESUME}")

    numbers = [signal.SIGINT, signal.SIGTERM]
    if seconds is not None:
        numbers.append(signal.SIGALRM)
    if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # not under nohup
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        if seconds is not None:
            signal.setitimer(signal.ITIMER_REAL, max(seconds, _SOONEST))
        yield
    finally:
        if seconds is not None:
            signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in before.items():
            signal.signal(number, handler)

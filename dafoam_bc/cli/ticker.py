"""A line that says what is going on, whenever nothing else has been printed for a while."""

import atexit
import os
import threading
import time

_MINUTE = 60
_HOUR = 3600
_LONG_STAGE = 30
"""Lines. From then on there is one a minute, so that a cluster's log stays readable."""


def duration(seconds: float) -> str:
    """Write a time in the largest unit of which it is at least one and a half."""
    if seconds < 1.5 * _MINUTE:
        return f"{seconds:.0f} s"
    return f"{seconds / _MINUTE:.0f} min" if seconds < 1.5 * _HOUR else f"{seconds / _HOUR:.1f} h"


class Ticker:
    """Prints the latest note after every so many `seconds` of silence, from a thread of its own."""

    def __init__(self, seconds: float = 9.0) -> None:
        self._seconds = seconds
        self._note = ""
        self._lines = 0
        self._began = self._printed = time.monotonic()
        self._printing = threading.Lock()
        self._is_stopped = threading.Event()
        self._thread: threading.Thread | None = None

    def note(self, text: str) -> None:
        """Say what is going on. What comes before any colon names the stage."""
        if text.partition(":")[0] != self._note.partition(":")[0]:
            self._began = time.monotonic()
            self._lines = 0
        self._note = text
        if self._thread is None:
            # A process must neither fork nor end in the middle of a line.
            release = self._printing.release
            os.register_at_fork(
                before=self._printing.acquire, after_in_parent=release, after_in_child=release
            )
            atexit.register(self.stop)
            self._thread = threading.Thread(target=self._tick, daemon=True)
            self._thread.start()

    def reset(self) -> None:
        """Something else has just been shown."""
        self._printed = time.monotonic()

    def stop(self) -> None:
        with self._printing:
            self._is_stopped.set()

    def _tick(self) -> None:
        while not self._is_stopped.wait(self._seconds / 10):
            now = time.monotonic()
            gap = self._seconds if self._lines < _LONG_STAGE else _MINUTE
            with self._printing:
                if now - self._printed >= gap and not self._is_stopped.is_set():
                    print(f"{self._note} ({duration(now - self._began)} so far)", flush=True)
                    self._printed = now
                    self._lines += 1

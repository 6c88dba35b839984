"""Messages and progress: a bar on a terminal, and plain lines in a log."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_MINUTE, _HOUR = 60, 3600


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because the bar redirects both streams while it is shown.
        warning = record.levelno >= logging.WARNING
        print(
            "warning: " * warning + record.getMessage(),
            file=sys.stderr if warning else sys.stdout,
            flush=True,
        )


def show_messages() -> None:
    """Print the package's log as plain lines, whatever the terminal can encode."""
    logger = logging.getLogger("dafoam_bc")
    logger.handlers = [_Lines()]
    logger.setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def duration(seconds: float) -> str:
    """Write a time in the largest unit of which it is at least one and a half."""
    if seconds < 1.5 * _MINUTE:
        return f"{seconds:.0f} s"
    return f"{seconds / _MINUTE:.0f} min" if seconds < 1.5 * _HOUR else f"{seconds / _HOUR:.1f} h"


class Display:
    """A `Progress`. With no terminal, a line a minute stands in for the bar."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._title, self._total, self._done, self._later, self._solved = "", 0, 0, 0, 0
        self._began = self._printed = time.monotonic()

    def begin(self, title: str, total: int, done: int, later: int) -> None:
        self._title, self._total, self._done, self._later, self._solved = (
            title,
            total,
            done,
            later,
            0,
        )
        self._began = self._printed = time.monotonic()
        # mpirun gives its ranks a terminal even when its own output is a file.
        if self._bar is None and sys.stdout.isatty() and "OMPI_COMM_WORLD_SIZE" not in os.environ:
            from rich.progress import BarColumn, MofNCompleteColumn, Progress

            self._bar = Progress(
                "{task.description}",
                BarColumn(),
                MofNCompleteColumn(),
                "{task.fields[left]}",
                transient=True,
                refresh_per_second=2,
            )
            self._bar.add_task(title, total=total, left="")
            self._bar.start()
        self._show("")

    def advance(self) -> None:
        self._done += 1
        self._solved += 1
        each, waiting = (time.monotonic() - self._began) / self._solved, self._total - self._done
        whole = (
            f", at most about {duration(each * (waiting + self._later))} in all"
            if self._later
            else ""
        )
        self._show(f"{duration(each * waiting)} left{whole}")

    def _show(self, left: str) -> None:
        if self._bar is not None:
            self._bar.update(
                self._bar.task_ids[0],
                description=self._title,
                total=self._total,
                completed=self._done,
                left=left,
            )
        elif time.monotonic() - self._printed > _MINUTE:
            print(f"{self._title}: {self._done} of {self._total} solved, {left}.", flush=True)
            self._printed = time.monotonic()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


@contextmanager
def progress_display() -> Iterator[Display]:
    display = Display()
    try:
        yield display
    finally:
        display.close()

"""Messages and progress: a bar on a terminal, and plain lines in a log."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dafoam_bc.cli.ticker import Ticker, duration

_ticker = Ticker()


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.DEBUG:
            _ticker.note(record.getMessage())
            return
        _ticker.reset()
        # Looked up each time, because the bar redirects both streams while it is shown.
        if record.levelno >= logging.WARNING:
            print(f"warning: {record.getMessage()}", file=sys.stderr, flush=True)
        else:
            print(record.getMessage(), file=sys.stdout, flush=True)


def show_messages() -> None:
    """Print the package's log as plain lines, whatever the terminal can encode.

    A debug record names the stage in hand, and is printed only if that takes long.
    """
    logger = logging.getLogger("dafoam_bc")
    logger.handlers = [_Lines()]
    logger.setLevel(logging.DEBUG)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


class Display:
    """A `Progress`. With no terminal, the ticker's lines stand in for the bar.

    Of a batch's `_done` solves, `_solved` were not stored already, and so give the pace.
    """

    def __init__(self) -> None:
        self._bar: Any = None
        self._title = ""
        self._total = 0
        self._done = 0
        self._later = 0
        self._solved = 0
        self._began = time.monotonic()

    def begin(self, title: str, total: int, done: int, later: int) -> None:
        self._title = title
        self._total = total
        self._done = done
        self._later = later
        self._solved = 0
        self._began = time.monotonic()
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
        each = (time.monotonic() - self._began) / self._solved
        waiting = self._total - self._done
        left = f"{duration(each * waiting)} left"
        if self._later:
            left += f", at most about {duration(each * (waiting + self._later))} in all"
        self._show(left)

    def _show(self, left: str) -> None:
        if self._bar is not None:
            self._bar.update(
                self._bar.task_ids[0],
                description=self._title,
                total=self._total,
                completed=self._done,
                left=left,
            )
            _ticker.reset()
        counted = f"{self._title}: {self._done} of {self._total} solved"
        _ticker.note(f"{counted}, {left}" if left else counted)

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

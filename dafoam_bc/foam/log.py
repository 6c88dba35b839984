"""Reading what an OpenFOAM program printed."""

import re
import signal

_FATAL = re.compile(
    r"FOAM FATAL (?:IO )?ERROR *:?(.*?)(?:\n\s*From |FOAM exiting|FOAM abort|\Z)", re.S
)
STEP_END = b"\nExecutionTime = "
"""What the solver prints once a step is done and written."""
STARTED = "dafoam-bc: the job step has started"
"""What a launcher that may have to wait its turn prints before it starts the solver."""
_TAIL_BYTES = 20_000
"""Enough for a fatal error with its stack trace."""
_LONGEST_CAUSE = 400
_LONGEST_LINE = 200
"""Characters quoted, so that a message stays a few lines long."""


def cause_of_failure(log: bytes, code: int) -> str:
    """Say in one line why a program ended, from its output and its exit code."""
    text = log[-_TAIL_BYTES:].decode(errors="replace")
    if fatal := _FATAL.search(text):
        return " ".join(fatal[1].split())[:_LONGEST_CAUSE].rstrip(".")
    if "sigFpe::sigHandler" in text or code == -signal.SIGFPE:
        return "it diverged (floating-point exception)"
    if code < 0:
        return f"it was ended by a signal ({signal.strsignal(-code)})"
    lines = text.strip().splitlines()
    return f"it ended with exit code {code}" + (
        f" after '{lines[-1][:_LONGEST_LINE]}'" if lines else ""
    )

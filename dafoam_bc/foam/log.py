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
_RANK = re.compile(r"^\[\d+\] ?", re.M)
"""What starts each line of a parallel solver's errors."""
_OF_MPI = {
    "dummy Pstream": "OpenFOAM loaded its serial stand-in for MPI. Link the folder in its lib/ "
    "that has MPI's libPstream.so under the name in $FOAM_MPI, such as sys-mpich",
    "parallel on 1 processor": "its ranks did not find each other: they were started by another "
    "MPI than OpenFOAM's. Put OpenFOAM's mpirun first on PATH, or give srun its --mpi plugin",
}
_NO_FIELD = re.compile(rb"(?i)request for|failed lookup|no field|Object \S+ does not exist")


def cure_of(log: bytes) -> str | None:
    """For a failure that may come from how our copy differs from the user's case."""
    if not _NO_FIELD.search(log[-_TAIL_BYTES:]):
        return None
    return (
        "No function object runs in our copy of the case. If one makes that field, write the "
        "field to the latest time, and name it in a `readFields` function."
    )


def cause_of_failure(log: bytes, code: int) -> str:
    """Say in one line why a program ended, from its output and its exit code."""
    text = _RANK.sub("", log[-_TAIL_BYTES:].decode(errors="replace"))
    for sign, cause in _OF_MPI.items():
        if sign in text:
            return cause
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

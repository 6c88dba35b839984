"""Reading what an OpenFOAM program printed."""

import re
import signal

_FATAL = re.compile(
    r"FOAM FATAL (?:IO )?ERROR *:?(.*?)(?:\n\s*From |FOAM exiting|FOAM abort|\Z)", re.S
)
STEP_END = b"\nExecutionTime = "


def cause_of_failure(log: bytes, code: int) -> str:
    """One line on why a program ended."""
    text = log[-20_000:].decode(errors="replace")
    if fatal := _FATAL.search(text):
        return " ".join(fatal[1].split())[:400].rstrip(".")
    if "sigFpe::sigHandler" in text or code == -signal.SIGFPE:
        return "it diverged (floating-point exception)"
    if code < 0:
        return f"it was ended by a signal ({signal.strsignal(-code)})"
    lines = text.strip().splitlines()
    return f"it ended with exit code {code}" + (f" after '{lines[-1][:200]}'" if lines else "")

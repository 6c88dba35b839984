"""The errors that users see as a message rather than a traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

FAULTS_SHOWN = 100
"""Beyond a few screenfuls, faults are the same one over and over."""


class InputError(Exception):
    """Something the user gave is wrong. Each fault names the file, the cause and the cure."""

    def __init__(self, *faults: str, hints: Iterable[str] = ()) -> None:
        super().__init__(*faults)
        self.faults = faults
        self.hints = tuple(hints)

    def __str__(self) -> str:
        hidden = len(self.faults) - FAULTS_SHOWN
        more = [f"... and {hidden} more faults"] if hidden > 0 else []
        return "\n".join([*self.faults[:FAULTS_SHOWN], *more, *self.hints])


class RunError(Exception):
    """The input was sound but the run could not finish. What was saved is kept."""


class Stopped(RunError):
    """The run was told to stop, and can be resumed."""


class OutOfTime(Stopped):
    """The run reached the time that it was given."""


class Faults(list[str]):
    """Gathers faults, so that the user learns of them all in one go."""

    hints: tuple[str, ...] = ()

    def hint(self, cure: str) -> None:
        """A cure for many faults, shown once, after them."""
        self.hints = tuple(dict.fromkeys([*self.hints, cure]))

    @contextmanager
    def gather(self) -> Iterator[None]:
        """Add the faults of an InputError that is raised inside, and carry on."""
        try:
            yield
        except InputError as error:
            self.extend(error.faults)
            for cure in error.hints:
                self.hint(cure)

    def raise_any(self) -> None:
        """Raise one InputError with each distinct fault, if there are any."""
        if self:
            raise InputError(*dict.fromkeys(self), hints=self.hints)


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice most like `word`, or else all of them."""
    lower = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(word.lower(), lower, n=1):
        return f"Did you mean '{lower[close[0]]}'?"
    return f"Choose from: {', '.join(lower.values())}."


def printable(text: str) -> str:
    """A user's text, made safe for a terminal and for one line of a file."""
    return "".join(each if each.isprintable() else " " for each in text)

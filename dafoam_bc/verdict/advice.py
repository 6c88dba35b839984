"""The cures that warnings offer, of which no two in one run may pull a setting opposite ways."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dafoam_bc.inversion.method import DEFAULT_METHOD
from dafoam_bc.store.summary import RunWarning


class Cure(NamedTuple):
    """Something to do. It may turn a `setting` up or down: `way` is then 1 or -1."""

    text: str
    setting: str = ""
    way: int = 0


class Finding(NamedTuple):
    """A reason to doubt a run: its code, a sentence or two, and the cures, best first."""

    code: str
    evidence: str
    cures: Sequence[Cure]


RAISE_SIGMAS = Cure("raise the measurements' sigmas", "sigmas", 1)
SHORTEN_SCALES = Cure("shorten the length scales", "length scales", -1)
LENGTHEN_SCALES = Cure("lengthen the length scales", "length scales", 1)
LOWER_PRIOR = Cure("lower prior.sigma", "prior", -1)
MORE_ITERATIONS = Cure("raise inversion.max_iterations and run again")
MEASURE_MORE = Cure("add measurements")
USE_ENSEMBLE = Cure(f'use method = "{DEFAULT_METHOD}"')


def advised(findings: Iterable[Finding]) -> list[RunWarning]:
    """Put findings into words. A cure is left out if it goes against an earlier finding's."""
    ways: dict[str, int] = {}
    warnings = []
    for code, evidence, cures in findings:
        texts = []
        for cure in cures:
            if ways.setdefault(cure.setting, cure.way) == cure.way:
                texts.append(cure.text)
        *others, last = texts or ["see the warnings above"]
        advice = ", ".join([*others, f"or {last}"]) if others else last
        warnings.append(
            RunWarning(code=code, message=f"{evidence} {advice[0].upper()}{advice[1:]}.")
        )
    return warnings

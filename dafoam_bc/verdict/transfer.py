"""The reasons to doubt a correction that was carried over."""

from collections.abc import Iterable, Iterator

from dafoam_bc.numerals import written
from dafoam_bc.results.comparison import Comparison
from dafoam_bc.store.carried import Carried, outcome_of
from dafoam_bc.verdict.advice import Cure, Finding

_MOST_UNINFORMED = 0.25
"""Of the turbulence that is produced. Its edges always lie in states that are rare."""
LEAST_LIKENESS = 0.8
"""Relatives have more than this of their turbulence in the same states."""
_UNSOUND = (
    "runaway",
    "poor-fit",
    "no-better",
    "held-out-worse",
    "unconverged",
    "poor-linearisation",
    "poorly-held",
)
"""Warnings of a source's run that spoil what is learnt from it."""
_MEASURE = Cure("measure this case at a few places")
_NEARER = Cure("add a source that is more like this case")


def about_suitability(carried: Carried) -> Iterator[Finding]:
    """What can be said before any solve: whether the sources are this case's relatives."""
    sources = carried.sources
    if others := [each for each in sources if each.model != carried.model]:
        yield Finding(
            "other-model",
            f"This case uses {carried.model}, and "
            f"{_listed(f'{each.name} used {each.model}' for each in others)}. Another model has "
            "other errors, so the correction may do harm.",
            [Cure("solve all the cases with one model"), _MEASURE],
        )
    if carried.uninformed > _MOST_UNINFORMED:
        yield Finding(
            "uninformed",
            f"{carried.uninformed:.0%} of this case's turbulence is produced in flow states that "
            "the sources say little of. The field `uninformed` shows where.",
            [_NEARER, _MEASURE],
        )
    if evidence := _unlikeness(carried):
        yield Finding(
            "unlike-flow",
            f"This case is no close relative of its sources: {evidence}. The correction may do "
            "harm.",
            [_NEARER, _MEASURE],
        )
    if harmed := [each for each in sources if each.outcome == "harmed"]:
        misfits = (
            f"{e.name} from {written(e.baseline or 0)} to {written(e.from_others or 0)} sigmas"
            for e in harmed
        )
        yield Finding(
            "sources-disagree",
            f"The sources are not one family: the others' correction takes {_listed(misfits)}.",
            [Cure("keep only the sources that are like this case")],
        )


def about_transfer(carried: Carried, comparison: Comparison | None = None) -> Iterator[Finding]:
    """Those, the sources' own faults, and what this case's probes show once it has been run."""
    yield from about_suitability(carried)
    for source in carried.sources:
        if codes := [code for code in source.warnings if code in _UNSOUND]:
            yield Finding(
                "unsound-source",
                f"The fit of {source.name} was itself in doubt: {_listed(codes)}.",
                [Cure("mend that run first"), Cure("leave it out")],
            )
    if carried.repeats:
        yield Finding(
            "counted-twice",
            f"The source {carried.repeats} is this very case with these very measurements, so "
            "they count twice, and the error bars are too small.",
            [Cure("take it out of transfer.runs")],
        )
    if comparison is None:
        return
    before = comparison.misfit.baseline
    after = carried.misfit
    if before is None and comparison.held_out:
        before = comparison.held_out.baseline
        after = comparison.held_out.posterior
    if before is not None and after is not None and outcome_of(before, after) == "harmed":
        yield Finding(
            "transfer-harmed",
            f"The carried correction alone takes this case's misfit from {written(before)} to "
            f"{written(after)} sigmas.",
            [Cure("remove [transfer]"), _NEARER],
        )


def _unlikeness(carried: Carried) -> str | None:
    if all(each.dimensions != carried.dimensions for each in carried.sources):
        return f"it is solved in {carried.dimensions}-D, and none of them is"
    if (likeness := carried.likeness) < LEAST_LIKENESS:
        return f"only {likeness:.0%} of its turbulence is produced in the same states as theirs"
    return None


def _listed(texts: Iterable[str]) -> str:
    *others, last = texts
    return f"{', '.join(others)} and {last}" if others else last

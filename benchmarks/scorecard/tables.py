"""The scorecard's tables."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from benchmarks.common import table
from benchmarks.scorecard.flows import FLOWS
from benchmarks.scorecard.scores import Outcome, Score

Outcomes = Mapping[tuple[str, str], Outcome]
"""By the flow, and "few" or "many"."""
_FIGURES = ["error over the baseline's", "kriging's", "in the band", "log density"]


class Figures(NamedTuple):
    """Those of a `Score` that may be averaged over kinds and flows."""

    error: float
    kriged: float
    covered: float
    density: float

    @classmethod
    def mean(cls, scores: Iterable["Score | Figures"]) -> "Figures":
        """The two errors are ratios, so their means are geometric."""
        rows = [[getattr(each, name) for name in cls._fields] for each in scores]
        errors, others = np.hsplit(np.array(rows), 2)
        return cls(*np.exp(np.log(errors).mean(axis=0)), *others.mean(axis=0))


def by_family(outcomes: Outcomes) -> dict[str, Figures]:
    scores = defaultdict(list)
    for (name, _), outcome in outcomes.items():
        scores[FLOWS[name].family] += outcome.scores.values()
    return {family: Figures.mean(own) for family, own in scores.items()}


def print_outcomes(outcomes: Outcomes) -> None:
    scores = [
        [*key, kind, score.count, score.baseline, *_words(score)]
        for key, outcome in outcomes.items()
        for kind, score in outcome.scores.items()
    ]
    table(["flow", "probes", "unseen", "values", "baseline's error", *_FIGURES], scores)

    families = by_family(outcomes)
    families["all, each family alike"] = Figures.mean(families.values())
    table(["family", *_FIGURES], [[name, *_words(each)] for name, each in families.items()])

    numbers = {(*key, name): n for key, own in outcomes.items() for name, n in own.numbers.items()}
    rows = [
        [
            *key,
            f"{each.truth:.4g}" + (f" ± {each.truth_sigma:.2g}" if each.truth_sigma else ""),
            f"{each.baseline:.4g}",
            f"{each.posterior:.4g} ± {each.std:.2g}",
            f"{each.miss:+.1f}",
        ]
        for key, each in numbers.items()
    ]
    table(["flow", "probes", "number", "truth", "baseline", "result", "miss"], rows)
    misses = np.abs([each.miss for each in numbers.values()])
    print(
        f"\n{np.sum(misses <= 2)} of {len(misses)} numbers are within 2 standard deviations, and"
        f" {np.sum(misses > 3)} beyond 3."
    )


def _words(each: Score | Figures) -> list[str]:
    return [f"{each.error:.2f}", f"{each.kriged:.2f}", f"{each.covered:.0%}", f"{each.density:.2f}"]

"""The scorecard's tables."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from benchmarks.common import table
from benchmarks.scorecard.flows import FLOWS
from benchmarks.scorecard.scores import Outcome, Score

Outcomes = Mapping[tuple[str, str], Outcome]
"""By the flow, and "few" or "many"."""
_FIGURES = ["error over the baseline's", "kriging's", "in the band", "log density"]


def by_family(outcomes: Outcomes) -> dict[str, np.ndarray]:
    """The error, kriging's, the share covered and the density, as means over fits and kinds.

    The two errors are ratios, so their means are geometric.
    """
    rows = defaultdict(list)
    for (name, _), outcome in outcomes.items():
        rows[FLOWS[name].family] += [_figures(score) for score in outcome.scores.values()]
    return {family: _mean(own) for family, own in rows.items()}


def print_outcomes(outcomes: Outcomes) -> None:
    scores = [
        [*key, kind, score.count, score.baseline, *_words(_figures(score))]
        for key, outcome in outcomes.items()
        for kind, score in outcome.scores.items()
    ]
    table(["flow", "probes", "unseen", "values", "baseline's error", *_FIGURES], scores)

    families = by_family(outcomes)
    families["all, each family alike"] = _mean(list(families.values()))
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


def _figures(score: Score) -> np.ndarray:
    return np.array([score.error, score.kriged, score.covered, score.density])


def _mean(rows: list[np.ndarray]) -> np.ndarray:
    errors, others = np.hsplit(np.array(rows), 2)
    return np.append(np.exp(np.log(errors).mean(axis=0)), others.mean(axis=0))


def _words(figures: np.ndarray) -> list[str]:
    return "{:.2f} {:.2f} {:.0%} {:.2f}".format(*figures).split()

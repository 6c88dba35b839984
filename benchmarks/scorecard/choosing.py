"""Choosing among several sets of scales, so that no family is scored by a choice made on it."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from benchmarks.common import table
from benchmarks.scorecard.flows import FLOWS
from benchmarks.scorecard.tables import Outcomes, by_family
from benchmarks.scorecard.terms import Starts, Terms


def combinations(factors: Mapping[str, Sequence[float]]) -> list[Starts]:
    return [dict(zip(factors, each, strict=True)) for each in product(*factors.values())]


def best_without_each(densities: np.ndarray) -> np.ndarray:
    """For each family, the choice that suits the others, by `densities` (choices, families)."""
    return np.argmax(densities.sum(axis=1, keepdims=True) - densities, axis=0)


def left_out(
    stored: Mapping[tuple[str, str], Terms],
    choices: Sequence[Starts],
    switches: Sequence[str] | None,
) -> Outcomes:
    """Print how each of the `choices` does on each family, and score each with the others' best."""
    tried = [
        {key: terms.outcome(scales, switches) for key, terms in stored.items()}
        for scales in choices
    ]
    means = [by_family(outcomes) for outcomes in tried]
    families = list(means[0])
    densities = np.array([[own[family].density for family in families] for own in means])
    words = [", ".join(f"{name}={each:g}" for name, each in own.items()) for own in choices]
    rows = [
        [
            scales,
            *(f"{each.density:.2f} ({each.error:.2f})" for each in own.values()),
            f"{mean:.3f}",
        ]
        for scales, own, mean in zip(words, means, densities.mean(axis=1), strict=True)
    ]
    table(["log density (error)", *families, "mean"], rows)

    chosen = dict(zip(families, best_without_each(densities), strict=True))
    table(["left out", "the others' best"], [[name, words[n]] for name, n in chosen.items()])
    return {key: tried[chosen[FLOWS[key[0]].family]][key] for key in stored}

"""What `init` proposes, scored on every real flow beside kriging, with few probes and with many.

The parts: `runs` makes and scores real runs. `suggest` compares ways of placing probes. `hills`,
`ducts`, `blocks` and `unlike` run campaigns. `terms` linearises each flow, and stores the
covariance of each term of the error. `offline` scores those, and solves nothing: a --scale
multiplies a term's start, and zero switches it off. Given several factors, it tries all
combinations, and scores each family with the one that suits the others.
"""

import argparse
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.common import parser, start, table
from benchmarks.references import summary_of, warnings_of
from benchmarks.scorecard import placing
from benchmarks.scorecard.campaigns import Campaigns
from benchmarks.scorecard.choosing import combinations, left_out
from benchmarks.scorecard.flows import DENSITIES, FLOWS, Trial, prepared
from benchmarks.scorecard.linearising import terms_of
from benchmarks.scorecard.scores import of_run
from benchmarks.scorecard.studies import Product
from benchmarks.scorecard.tables import print_outcomes
from benchmarks.scorecard.terms import SWITCHES, Terms

ROOT = Path("runs/scorecard")
_CAMPAIGNS = ("hills", "ducts", "blocks", "unlike")
_PARTS = ("runs", "suggest", *_CAMPAIGNS, "terms", "offline")
_PLACED = ["hills-coarse-1", "duct-1"]
"""The flows that `suggest` is tried on by default, as each takes ten runs."""


class Scorecard:
    """The parts, for one command line. Solved cases are kept, and all else is made anew."""

    def __init__(self, given: argparse.Namespace) -> None:
        self._given = given
        self._root = given.runs.absolute()
        self._product = Product(given.code.absolute()) if given.code else Product()
        self._trial = cache(self._prepared)
        self._folder = cache(self._emptied)
        self.campaigns = Campaigns(self._product, self._trial, self._folder)

    def runs(self) -> None:
        outcomes, costs = {}, []
        for name, density in self._studies:
            trial, folder = self._trial(name), self._folder(f"{name}-{density}")
            seconds = self._product.run(folder, trial, trial.probes(density, folder / "probes.csv"))
            outcomes[name, density] = of_run(folder / "run", trial)
            summary, warnings = summary_of(folder / "run"), warnings_of(folder / "run")
            counts = (summary[key] for key in ("cells", "observations", "solves"))
            costs.append([name, density, *counts, round(seconds), warnings or "none"])
        print_outcomes(outcomes)
        table(["flow", "probes", "cells", "values", "solves", "core-seconds", "warnings"], costs)

    def suggest(self) -> None:
        rows = []
        for name in self._given.flows or _PLACED:
            if not (trial := self._trial(name)).dns:
                continue
            folder = self._folder(f"{name}-placed")
            for count in placing.COUNTS:
                rows.append([name, count])
                for way, layouts in placing.layouts(self._product, folder, trial, count).items():
                    scores = [
                        placing.field_score(self._product, folder / f"{way}-{count}-{n}", trial, c)
                        for n, c in enumerate(layouts)
                    ]
                    rows[-1].append("{:.3f} ({:.0%})".format(*np.mean(scores, axis=0)))
        table(["error in U over the baseline's (covered)", "probes", *placing.WAYS], rows)

    def terms(self) -> None:
        for name in self._flows:
            trial, folder = self._trial(name), self._folder(f"{name}-terms")
            if all((folder / f"{density}.npz").exists() for density in DENSITIES):
                continue
            studies = {}
            for density in DENSITIES:
                (own := folder / density).mkdir(exist_ok=True)
                probes = trial.probes(density, own / "probes.csv")
                studies[density] = Product().propose(own, trial, probes)
            for density, terms in zip(("many", "few"), terms_of(trial, **studies), strict=True):
                terms.write(folder / f"{density}.npz")

    def offline(self) -> None:
        folder, scales = self._root / self._given.label, dict(self._given.scale)
        paths = {key: folder / "{}-terms/{}.npz".format(*key) for key in self._studies}
        if missing := [name for (name, _), path in paths.items() if not path.exists()]:
            raise SystemExit(f"{folder} has no terms of {missing[0]}. Run the part `terms` first.")
        stored = {key: Terms.read(path) for key, path in paths.items()}
        names = sorted({name for terms in stored.values() for name in terms.names})
        if unused := [key for key in scales if not any(fnmatchcase(name, key) for name in names)]:
            raise SystemExit(f"No term is named '{unused[0]}'. Choose from: {', '.join(names)}.")
        choices, switches = combinations(scales), self._given.switches
        if len(choices) == 1:
            print_outcomes(
                {key: terms.outcome(choices[0], switches) for key, terms in stored.items()}
            )
        elif len({FLOWS[name].family for name in self._flows}) > 1:
            print_outcomes(left_out(stored, choices, switches))
        else:
            raise SystemExit("A family is scored by the choice that suits others. Add to --flows.")

    @property
    def _flows(self) -> list[str]:
        return self._given.flows or [name for name, flow in FLOWS.items() if flow.by_default]

    @property
    def _studies(self) -> list[tuple[str, str]]:
        return [(name, density) for name in self._flows for density in self._given.probes]

    def _prepared(self, name: str) -> Trial:
        return prepared(name, self._given.data.absolute(), self._root / "cases")

    def _emptied(self, name: str) -> Path:
        folder = self._root / self._given.label / name
        if not self._given.resume:
            start(folder, resume=False)
        folder.mkdir(parents=True, exist_ok=True)
        return folder


def _flows(text: str) -> list[str]:
    """The flows that some names or patterns, with commas between, stand for."""
    found = []
    for pattern in text.split(","):
        if not (names := [name for name in FLOWS if fnmatchcase(name, pattern)]):
            raise argparse.ArgumentTypeError(f"no flow is '{pattern}'. Choose from {list(FLOWS)}")
        found += names
    return list(dict.fromkeys(found))


def _scale(text: str) -> tuple[str, list[float]]:
    name, _, factors = text.rpartition("=")
    return name, [float(each) for each in factors.split(",")]


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    add = options.add_argument
    add("data", type=Path, help="the folder of reference data")
    add("parts", nargs="*", help=f"any of {', '.join(_PARTS)}; by default all but the last two")
    add("--flows", type=_flows, help="names or patterns, as in 'step,duct-*'; '*' is all of them")
    add("--probes", choices=DENSITIES, action="append", help="by default both")
    add("--runs", type=Path, default=ROOT, help="the folder for the solved cases and the runs")
    add("--label", default="latest", help="the name of this call's folder in that one")
    add("--code", type=Path, help="another checkout, whose commands are to make the real runs")
    add("--scale", type=_scale, action="append", default=[], help="as in mesh=0, or '*gain=1,2'")
    add("--switches", nargs="*", choices=SWITCHES, help="all that are on offline, if not init's")
    given = options.parse_intermixed_args(arguments)
    if unknown := set(given.parts) - set(_PARTS):
        options.error(f"there is no part {min(unknown)}")
    if given.code and not (given.code / "dafoam_bc").is_dir():
        options.error(f"{given.code} is no checkout: it has no folder dafoam_bc")
    given.probes = given.probes or DENSITIES
    scorecard = Scorecard(given)
    for part in given.parts or _PARTS[:-2]:
        getattr(scorecard.campaigns if part in _CAMPAIGNS else scorecard, part)()


if __name__ == "__main__":
    main()

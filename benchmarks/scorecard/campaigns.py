"""Campaigns of real flows: how well a case that was not measured is predicted from the others."""

import json
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.common import edit, table
from benchmarks.references import summary_of, warnings_of
from benchmarks.scorecard.flows import FLOWS, INFLOW, Trial
from benchmarks.scorecard.scores import Outcome, of_run
from benchmarks.scorecard.studies import Product
from benchmarks.scorecard.tables import print_outcomes
from dafoam_bc.store.campaign import ORDER
from dafoam_bc.store.folder import MARKER

HILLS = [name for name in FLOWS if name.startswith("hills") and "coarse" not in name]
DUCTS = [name for name in FLOWS if name.startswith("duct")]
_WIDEST_DUCT = "duct-5"
"""The iterative solver fails on what it shares, so it gets the cure that the error names."""
_WINDS = ("0", "22.5", "45")


@dataclass(frozen=True)
class Campaigns:
    """The parts. `trial` gives a flow by its name, and `folder` a place to work in."""

    product: Product
    trial: Callable[[str], Trial]
    folder: Callable[[str], Path]

    def hills(self) -> None:
        self._each_left_out("hills", HILLS)

    def ducts(self) -> None:
        self._each_left_out("ducts", DUCTS)

    def unlike(self) -> None:
        """Flows of two kinds in one campaign: is any the worse for it?"""
        names = ["hills-1-9-3", "hills-1.5-11-2", "duct-1", "duct-3"]
        self._beside_lone_runs(self._run(self.folder("campaign-unlike"), names), names)

    def blocks(self) -> None:
        """The tall middle block is measured in three winds, and the square without it is not."""
        measured, predicted = (
            [f"blocks-{kind}-{wind}" for wind in _WINDS] for kind in ("2H", "0H")
        )
        folder = self._run(self.folder("campaign-blocks"), measured, predicted)
        print_outcomes({(name, "none"): self._predicted(folder, name) for name in predicted})
        self._beside_lone_runs(folder, measured)

    def _each_left_out(self, family: str, names: list[str]) -> None:
        """Each is predicted beside its other heights, with the rest as sources that are held."""
        whole = self._run(self.folder(f"campaign-{family}"), names)
        outcomes, differences = {}, []
        for name in names:
            others = [each for each in names if each != name]
            heights = [e for e in others if family == "hills" and e[:-1] == name[:-1]]
            folder = self.folder(f"campaign-without-{name}")
            for each in (each for each in heights if not (folder / each).exists()):
                for part in (each, f"campaign/{each}"):  # it has been fitted alone already
                    shutil.copytree(whole / part, folder / part, symlinks=True)
                for mark in (MARKER, ORDER):
                    shutil.copy(whole / "campaign" / mark, folder / "campaign")
            self._run(folder, heights, [name], [whole / "campaign" / each for each in others])
            outcomes[name, "none"] = self._predicted(folder, name)
            differences += self._differences(folder, name)
        print_outcomes(outcomes)
        if differences:
            header = ["reattachment", "less that of", "truth", "baseline", "result", "miss"]
            table([*header, "chance of its sign"], differences)

    def _run(
        self,
        folder: Path,
        measured: Sequence[str],
        predicted: Sequence[str] = (),
        sources: Sequence[Path] = (),
    ) -> Path:
        """Have `init` propose each study, join them, and run the campaign, unless that was done."""
        if not (folder / "campaign.toml").exists():
            for name in (each for each in (*measured, *predicted) if not (folder / each).exists()):
                (own := folder / name).mkdir()
                trial = self.trial(name)
                if name in measured:
                    self.product.propose(own, trial, trial.probes("many", own / "probes.csv"))
                    continue
                if not trial.dns:  # an experiment's other half is unseen too
                    trial = replace(trial, unseen=[*trial.unseen, trial.fitted])
                with self.product.propose(own, trial, None).open("a") as study:
                    if sources:
                        study.write(f"\n[transfer]\nruns = {json.dumps([*map(str, sources)])}\n")
            if _WIDEST_DUCT in (*measured, *predicted):
                edit(folder / _WIDEST_DUCT / "study.toml", '= "auto"', '= "direct"')
            self.product.command(folder, "campaign", *measured, *predicted)
        cost = folder / "cost.json"
        if not cost.exists():
            cost.write_text(json.dumps(self.product.command(folder, "run")))
        return folder

    def _predicted(self, folder: Path, name: str) -> Outcome:
        trial = self.trial(name)
        truths = {key: each for key, each in trial.truths.items() if key != INFLOW}
        return of_run(folder / "campaign" / name, replace(trial, truths=truths))

    def _differences(self, folder: Path, name: str) -> list[list]:
        rows = []
        for each in summary_of(folder / "campaign")["differences"]:
            if (each["quantity"], each["case"]) == ("reattachment", name):
                ours, theirs = (
                    self.trial(n).truths["reattachment"] for n in (name, each["reference"])
                )
                truth = ours.value - theirs.value
                std = np.linalg.norm([each["std"], ours.sigma, theirs.sigma])
                result = f"{each['posterior']:.2f} ± {each['std']:.2f}"
                miss = f"{(each['posterior'] - truth) / std:+.1f}"
                numbers = [truth, each["baseline"], result, miss, f"{each['chance']:.0%}"]
                rows.append([name, each["reference"], *numbers])
        return rows

    def _beside_lone_runs(self, folder: Path, names: Sequence[str]) -> None:
        """The measured cases' unseen values, and the cost, in the campaign and by themselves."""
        outcomes, rows, alone = {}, [], 0.0
        for name in names:
            trial, own = self.trial(name), self.folder(f"{name}-many")
            alone += self.product.run(own, trial, trial.probes("many", own / "probes.csv"))
            for way, run in (("alone", own / "run"), ("together", folder / "campaign" / name)):
                outcomes[name, way] = of_run(run, trial)
                summary = summary_of(run)
                rows.append([name, way, summary["solves"], warnings_of(run) or "none"])
        print_outcomes(outcomes)
        table(["flow", "fitted", "solves", "warnings"], rows)
        seconds = json.loads((folder / "cost.json").read_text())
        print(f"\nThe campaign took {seconds:.0f} core-seconds, and these alone {alone:.0f}.")

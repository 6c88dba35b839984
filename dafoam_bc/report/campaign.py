"""A campaign's results as tables of text. The page and the terminal show the same ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from dafoam_bc.errors import printable
from dafoam_bc.numerals import written
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.tables import Result, Table
from dafoam_bc.report.units import Unit, assumed_density, quantity_rows, scaled, unit_of_answer
from dafoam_bc.store.campaign import DIFFERENCES, CampaignSummary, CaseRow
from dafoam_bc.store.carried import outcome_of
from dafoam_bc.store.folder import POINTS, RunFolder
from dafoam_bc.store.places import PointResults
from dafoam_bc.store.rose import Rose, Shares
from dafoam_bc.store.summary import Answer, Summary

_ALL_PAIRS = 3
"""Of more cases, only the differences from the first are shown."""
_MOST_POINTS = 20
_CALM = 0.02
"""Weights that lack less of one have only been rounded."""


@dataclass(frozen=True)
class StoredCampaign:
    """The `summary` of the campaign in a `folder`."""

    folder: RunFolder
    summary: CampaignSummary

    @classmethod
    def read(cls, path: Path) -> "StoredCampaign":
        return cls(RunFolder(path), CampaignSummary.current(RunFolder(path)))

    @cached_property
    def quantities(self) -> dict[str, list[CaseRow]]:
        """For each quantity, the cases that have it in the same unit as the first that does."""
        found: dict[str, list[CaseRow]] = {}
        for case in self.summary.cases:
            for name, answer in case.quantities.items():
                having = found.setdefault(name, [])
                if not having or having[0].quantities[name].unit == answer.unit:
                    having.append(case)
        return found

    def unit(self, quantity: str) -> Unit:
        """An engineer's, as the first case that has the quantity shows it."""
        first = self.quantities[quantity][0]
        return unit_of_answer(self.run(first), first.quantities[quantity])

    def answer(self, quantity: str, case: CaseRow) -> Answer:
        """In that unit."""
        return scaled(case.quantities[quantity], self.unit(quantity).factor)

    def run(self, case: CaseRow) -> StoredRun:
        """As far as tables need it."""
        if case.name not in self._runs:
            path = self.folder / case.name
            self._runs[case.name] = StoredRun.for_tables(Summary.read(RunFolder(path)), path)
        return self._runs[case.name]

    @cached_property
    def _runs(self) -> dict[str, StoredRun]:
        return {}

    @cached_property
    def rose(self) -> Rose | None:
        return Rose.read(self.folder, self.summary.rose) if self.summary.rose else None

    @property
    def doubt(self) -> str:
        """What the test of the measured cases says against those that were only predicted."""
        cases = self.summary.cases
        harmed = [
            each.name
            for each in cases
            if each.from_others
            and outcome_of(each.baseline_misfit or 0, each.from_others.misfit) == "harmed"
        ]
        if not harmed or all(each.observations for each in cases):
            return ""
        return (
            f"The other cases predict {', '.join(harmed)} worse than the baseline does, so they "
            "may do the same to a case that was not measured."
        )

    def leading_tables(self) -> list[Table]:
        """The answers: the rose, the quantities, and their differences."""
        at_points = [self._at_points(*each) for each in self.rose.points] if self.rose else []
        return [each for each in (*at_points, self._results(), self._differences()) if each.rows]

    def further_tables(self) -> list[Table]:
        """How far each case can be trusted."""
        return [each for each in (self._from_others(), self._cases()) if each.rows]

    def _results(self) -> Table:
        rows: list[tuple[str, ...]] = [
            (
                self.unit(name).after(name) if case is cases[0] else "",
                case.name,
                answer.written(answer.baseline),
                Result(answer.result),
                answer.note,
            )
            for name, cases in self.quantities.items()
            for case in cases
            for answer in [self.answer(name, case)]
        ]
        runs = (self.run(cases[0]) for cases in self.quantities.values())
        densities = (assumed_density(run, list(quantity_rows(run))) for run in runs)
        note = "Each ± is one standard deviation. The 90% band is 1.645 times as wide."
        columns = "", "Case", "Baseline", "Posterior", ""
        return Table("Results", columns, rows, next(filter(None, densities), ""), note)

    def _differences(self) -> Table:
        rows: list[tuple[str, ...]] = []
        last = None
        for each in self.summary.differences:
            names = [case.name for case in self.quantities[each.quantity]]
            is_shown = len(names) <= _ALL_PAIRS or each.reference == names[0]
            if not (is_shown and each.reference in names):
                continue
            unit = self.unit(each.quantity)
            baseline = "none" if each.baseline is None else written(unit.factor * each.baseline)
            rows.append(
                (
                    "" if each.quantity == last else unit.after(each.quantity),
                    f"{each.case} less {each.reference}",
                    baseline,
                    Result(written(unit.factor * each.posterior, unit.factor * each.std)),
                    "over 99%" if each.chance > 0.99 else f"{each.chance:.0%}",
                )
            )
            last = each.quantity
        return Table(
            "Differences",
            ("", "Cases", "Baseline", "Posterior", "Chance that its sign is right"),
            rows,
            note="What two cases share drops out, so a difference may be known better than either "
            f"of them. {DIFFERENCES} has every pair.",
        )

    def _from_others(self) -> Table:
        rows: list[tuple[str, ...]] = [
            (
                case.name,
                written(case.baseline_misfit or 0),
                Result(written(case.from_others.misfit)),
                f"{case.from_others.inside:.0%}",
                written(case.misfit or 0),
            )
            for case in self.summary.cases
            if case.from_others
        ]
        return Table(
            "Each measured case, predicted from the others alone",
            ("Misfit in sigmas", "Baseline", "From the others", "In that band", "Fitted"),
            rows,
            self.doubt,
            "This shows how far to trust the cases that were not measured. It flatters a "
            "little, as all the measurements had a say in how much is shared.",
        )

    def _cases(self) -> Table:
        rows: list[tuple[str, ...]] = [
            (
                each.name,
                each.status,
                f"{each.observations:,}",
                str(each.solves),
                f"{each.nearest[1]:.0%}, with {each.nearest[0]}" if each.nearest else "",
            )
            for each in self.summary.cases
        ]
        has_results = any(each.quantities for each in self.summary.cases)
        is_lone = has_results and not self._from_others().rows
        return Table(
            "The cases",
            ("Case", "Status", "Measured values", "Solves", "Shared by position"),
            rows,
            "No case could be predicted from others, so nothing tests how much they share."
            * is_lone,
            "The last column is the correlation of a case's own corrections with those of the "
            "measured case that is most like it.",
        )

    def _at_points(self, points: PointResults, shares: Shares) -> Table:
        order = np.argsort(-np.nan_to_num(shares.mean, nan=-1), kind="stable")[:_MOST_POINTS]
        rows: list[tuple[str, ...]] = [
            (
                printable(points.labels[n]) or f"row {points.rows[n]}",
                _percent(shares.baseline[n]),
                Result(_percent(shares.mean[n])),
                f"{_percent(shares.low[n])} to {_percent(shares.high[n])}",
            )
            for n in order
        ]
        return Table(
            f"Share of the time over {written(points.exceeds or 0, digits=6)} m/s, at the points "
            f"of {printable(points.name)}",
            ("Point", "Baseline", "Posterior", "90% band"),
            rows,
            " ".join(self._about_the_rose(len(order), shares)),
            f"{POINTS} has every point.",
        )

    def _about_the_rose(self, shown: int, shares: Shares) -> Iterator[str]:
        if shown < len(shares.mean):
            yield f"These are the {shown} windiest, of {len(shares.mean):,}."
        if np.isnan(shares.mean).any():
            yield "A point that some case lacks has none."
        if (total := sum(each.weight or 0 for each in self.summary.cases)) < 1 - _CALM:
            yield f"The weights cover {total:.0%} of the time, and the rest counts as calm."


def _percent(share: float) -> str:
    if np.isnan(share):
        return "none"
    return "under 0.01%" if share < 1e-4 else f"{written(100 * share, digits=2)}%"

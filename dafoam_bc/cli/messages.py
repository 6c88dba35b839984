"""What each command prints when it is done."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dafoam_bc.cli.ticker import duration
from dafoam_bc.errors import InputError, printable
from dafoam_bc.inversion.method import QUICKEST_METHOD
from dafoam_bc.numerals import written
from dafoam_bc.observations.kinds import PRESSURES, SHEAR
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.reading.tables.source import Account
from dafoam_bc.reading.tables.units import FOAM_SHEAR
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.tables import Table, further_tables, leading_tables
from dafoam_bc.report.units import unit_at
from dafoam_bc.report.wording import main_causes
from dafoam_bc.store.carried import Carried
from dafoam_bc.store.summary import Summary
from dafoam_bc.unknowns.case_prior import PriorRecord

if TYPE_CHECKING:  # else every command, on every rank, would load matplotlib
    from dafoam_bc.commands.check import Cost, Forecast
    from dafoam_bc.commands.doctor import Finding
    from dafoam_bc.commands.suggest import Suggestion

_SOURCES = dict(zip(FOAM_SHEAR, SHEAR, strict=False))
_CAUSES_SHOWN = 5
"""The commonest. The report has them all."""


def print_rows(rows: Sequence[Sequence[object]]) -> None:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (str(cell).ljust(width) for cell, width in zip(row, widths, strict=True))
        print("  " + "  ".join(cells).rstrip())


def show_environment(findings: list[Finding]) -> None:
    print_rows(
        [(each.name, "found" if each.found else "missing", each.detail) for each in findings]
    )


def show_proofs(software: str, proofs: Iterable[Finding]) -> bool:
    """Print each as it ends. Returns whether all held."""
    print(software, flush=True)
    held = True
    for each in proofs:
        print(f"  {'passed' if each.found else 'FAILED'}  {each.name}: {each.detail}", flush=True)
        held &= each.found
    print("This installation works." if held else "To report this, paste all the lines above.")
    return held


def show_measurements(forecast: Forecast, density: float | None) -> None:
    """Raises an InputError if they cannot be of the case."""
    uses = ("to be fitted", "held out") if forecast.observations else ("held out",)
    for probes, use in zip(forecast.probes, uses, strict=False):
        for account, rows in probes.by_file():
            print(f"{account.path}, read as {account.format}, {use}:")
            print_rows(list(_contents(account, probes.stated[rows], density)))
            if probes.mesh_error and len(rows):
                factors = probes.measured.sigma[rows] / probes.stated.sigma[rows]
                growth = written(np.median(factors), digits=2)
                print(f"  The mesh's error makes a typical sigma {growth} times as large.")
            for omission in account.omissions:
                print(f"  Left out {omission}.")
    if forecast.figures:
        print(f"Drawn over the baseline in {' and '.join(map(str, forecast.figures))}.")
    if forecast.absurdities:
        raise InputError(
            "The measurements cannot be of this case as they stand.", *forecast.absurdities
        )


def show_check(forecast: Forecast, density: float | None = None) -> None:
    show_measurements(forecast, density)
    print("The study is ready to run.")
    costs = [
        (
            label,
            f"{cost.method}: {duration(cost.seconds[0])} to {duration(cost.seconds[1])} and "
            f"{cost.memory_bytes / 1e9:.1f} GB of memory, for at most {cost.solves:,} solves, "
            f"{cost.at_once} at a time{_algebra(cost, forecast.cells)}",
        )
        for label, cost in zip(("Time", "Instead"), forecast.costs, strict=False)
    ]
    costs += [("Instead", f"not {QUICKEST_METHOD}. {reason}") for reason in forecast.obstacles]
    if forecast.held:
        held = ", ".join(forecast.held)
        costs.append(("Held", f"by {QUICKEST_METHOD} at the baseline's effect, and tested: {held}"))
    print_rows(
        [
            (
                "Size",
                f"{forecast.cells:,} cells, {forecast.modes} modes, {forecast.observations:,} "
                "measured values",
            ),
            ("Baseline", f"U moved by {written(100 * forecast.drift, digits=2)}% with nut frozen"),
            *(
                [("Misfit", f"{written(forecast.misfit, digits=4)} sigmas (RMS)")]
                if forecast.observations
                else []
            ),
            *costs,
            ("Disk", f"about {forecast.disk_bytes / 1e6:,.0f} MB"),
        ]
    )


def _contents(
    account: Account, measured: Measurements, density: float | None
) -> Iterator[tuple[str, ...]]:
    """The rows of a table of what one file gave, in the report's units."""
    yield "", "column", "values", "from", "to", "unit", "sigma"
    titles = {_SOURCES.get(name, name): title for name, title in account.titles.items()}
    for name, x in zip("xyz", measured.points.T, strict=True):
        if len(x) and (name in titles or np.ptp(x)):
            yield name, titles.get(name, ""), "", *_ends(x), "m", ""
    for kind in dict.fromkeys(measured.kinds):
        own = measured[measured.kinds == kind]
        unit = unit_at(density, kind)
        sigmas = " to ".join(dict.fromkeys(_ends(unit.factor * own.sigma, digits=2)))
        name = kind if kind in titles else "Cp" if kind in PRESSURES else "Cf"
        origin = titles.get(f"sigma_{name}") or titles.get("sigma")
        yield (
            kind,
            titles.get(name, ""),
            f"{len(own):,}",
            *_ends(unit.factor * own.values),
            unit.name,
            sigmas + (f", from {origin}" if origin else ""),
        )


def _ends(values: np.ndarray, digits: int = 4) -> list[str]:
    return [written(end, digits=digits) for end in (values.min(), values.max())]


def _algebra(cost: Cost, cells: int) -> str:
    text = ""
    if cost.is_coarse:
        text = f", linearising {cost.linear_cells:,} cells of the coarse case"
    elif (cost.linear_cells or cells) < cells:
        text = f", on {cost.linear_cells:,} merged cells"
    if cost.linear_workers:
        text += f", with the iterative linear solver on {cost.linear_workers} of the cores"
    return text


def show_prior(record: PriorRecord, folder: Path) -> None:
    rows = [("patch", "constraint", "from", "largest violation")]
    for patch in record["patches"]:
        violation = (
            "" if patch["violation"] is None else f"{written(patch['violation'], digits=2)} sigma"
        )
        rows.append((patch["patch"], patch["constraint"], patch["source"], violation))
    print_rows(rows)
    if "typical_length" in record:
        print(
            f"The local prior has {record['modes']:,} coefficients. Where turbulence is produced, "
            f"its length scale is about {written(record['typical_length'], digits=2)} m."
        )
    else:
        print(
            f"{record['modes']} modes hold {record['coverage']:.1%} of the variance. Conditioning "
            f"removed {record['variance_removed']:.1%} of it."
        )
    print(f"Wrote {folder / 'prior.npz'}, and fields and figures in {folder / 'prior'}.")


def show_result(summary: Summary, folder: Path) -> None:
    done = f"Finished after {summary.iterations} iterations"
    print(
        f"{done if summary.observations else 'Predicted with no measurement'}: "
        f"{summary.solves} solves, "
        f"{summary.failed_solves} failed, in {duration(summary.seconds)}."
    )
    run = StoredRun.for_tables(summary, folder)
    for table in (*leading_tables(run), *_point_tables(summary, folder), *further_tables(run)):
        show_table(table)
    print()
    if causes := main_causes(summary):
        print(printable(causes))
    if summary.transfer:
        _show_sources(summary.transfer)
    if (samples := summary.solved_samples) and samples.solved:
        print(
            f"The 90% band held {samples.within_90_percent_band:.0%} of the flow in "
            f"{samples.solved} solved samples."
            + (f" Their quantities scatter {samples.scatter}." if samples.scatter else "")
        )
    _show_failures(summary, folder)
    for remark in summary.remarks:
        print(remark)
    for warning in summary.warnings:
        print(f"warning: {warning.message} [{warning.code}]")
    print(f"Posterior case: {folder / 'posterior'}")


def _point_tables(summary: Summary, folder: Path) -> list[Table]:
    if not summary.settings.get("points"):
        return []
    from dafoam_bc.report.places import point_tables  # which loads matplotlib

    return point_tables(folder)


def show_table(table: Table) -> None:
    print(f"\n{table.heading}:")
    if table.rows:
        print_rows([[printable(cell) for cell in row] for row in (table.columns, *table.rows)])
    if table.finding:
        print(f"  {table.finding}")


def _show_sources(carried: Carried) -> None:
    """If there are several, how well each is predicted from the others."""
    rows = [
        (each.name, written(each.baseline), written(each.from_others), each.outcome)
        for each in carried.sources
        if each.baseline is not None and each.from_others is not None
    ]
    if rows:
        print_rows([("misfit of a source, in sigmas", "baseline", "from the others", ""), *rows])


def show_suggestion(found: Suggestion, output: Path) -> None:
    print(
        f"The uncertainty of {printable(found.target)}, {found.stage}, "
        f"is {written(found.spreads[0])}."
    )
    rows = [
        (
            number,
            *(written(x, digits=5) for x in point),
            written(spread),
            f"{spread / found.spreads[0]:.0%}",
        )
        for number, (point, spread) in enumerate(
            zip(found.points, found.spreads[1:], strict=True), 1
        )
    ]
    print_rows([("probe", "x", "y", "z", "uncertainty", "left"), *rows])
    print(f"Each measures {', '.join(found.kinds)}, with a sigma of {written(found.sigma)} m/s.")
    print(f"Wrote {output}, and drew {found.figure}.")


def show_status(summary: Summary | str, folder: Path) -> None:
    if isinstance(summary, str):
        print(f"{folder}: {summary}.")
        return
    print(f"{folder}: {summary.status}. {summary.message or ''}".rstrip())
    if summary.history and summary.observations:
        rows = [
            (row.iteration, written(row.misfit_of_mean), written(row.spread), row.good)
            for row in summary.history
        ]
        print_rows([("iteration", "misfit", "spread", "members solved"), *rows])
    if summary.status == "finished":
        show_result(summary, folder)
        return
    inversion = summary.settings["inversion"]
    if summary.members_done is not None and inversion["method"] != QUICKEST_METHOD:
        members = inversion["members"]
        print(
            f"Iteration {len(summary.history)}: {summary.members_done} of {members} members done."
        )
    print(f"{summary.solves} solves so far, {summary.failed_solves} failed.")
    _show_failures(summary, folder)
    if summary.status == "interrupted":
        print("No process is working on it. `dafoam-bc run` resumes it.")


def _show_failures(summary: Summary, folder: Path) -> None:
    logs = {failure.cause: failure.log for failure in summary.failures}
    causes = Counter(failure.cause for failure in summary.failures)
    for cause, count in causes.most_common(_CAUSES_SHOWN):
        see = f"; see {folder / logs[cause]}" if logs[cause] else ""
        print(f"  {count} failed because {cause}{see}")

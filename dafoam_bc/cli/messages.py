"""What each command prints when it is done."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dafoam_bc.cli.terminal import duration
from dafoam_bc.commands.check import Checked
from dafoam_bc.commands.doctor import Finding


def _table(rows: Sequence[Sequence[object]]) -> None:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            "  "
            + "  ".join(
                str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)
            ).rstrip()
        )


def show_environment(findings: list[Finding]) -> None:
    _table([(each.name, "found" if each.found else "missing", each.detail) for each in findings])


def show_check(checked: Checked) -> None:
    print("The study is ready to run.")
    low, high = map(duration, checked.seconds)
    _table(
        [
            (
                "Size",
                f"{checked.cells:,} cells, {checked.modes} modes, {checked.observations:,} "
                "measured values",
            ),
            ("Baseline", f"U moved by {100 * checked.drift:.2g}% with nut frozen"),
            ("Misfit", f"{checked.misfit:.4g} sigmas (RMS)"),
            (
                "Time",
                f"{low} to {high} for at most {checked.solves:,} solves on {checked.workers} "
                "workers",
            ),
            ("Disk", f"about {checked.disk_bytes / 1e6:,.0f} MB"),
        ]
    )


def show_prior(record: dict[str, Any], folder: Path) -> None:
    rows = [("patch", "constraint", "from", "largest violation")]
    for patch in record["patches"]:
        violation = "" if patch["violation"] is None else f"{patch['violation']:.1e} sigma"
        rows.append((patch["patch"], patch["constraint"], patch["source"], violation))
    _table(rows)
    print(
        f"{record['modes']} modes hold {record['coverage']:.1%} of the variance. Conditioning "
        f"removed {record['variance_removed']:.1%} of it.\nWrote {folder / 'prior.npz'}, and "
        f"fields and figures in {folder / 'prior'}."
    )


def show_result(summary: dict[str, Any], folder: Path) -> None:
    print(
        f"Finished after {summary['iterations']} iterations: {summary['solves']} solves, "
        f"{summary['failed_solves']} failed, in {duration(summary['seconds'])}."
    )
    rows = [("", "baseline", "posterior")]
    for key, name in {"misfit": "misfit, in sigmas", "held_out": "held out, in sigmas"}.items():
        if key in summary:
            rows.append(
                (name, f"{summary[key]['baseline']:.3g}", f"{summary[key]['posterior']:.3g}")
            )
    for name, error in summary.get("errors", {}).items():
        rows.append((f"{name} error", f"{error['baseline']:.2%}", f"{error['posterior']:.2%}"))
    _table(rows)
    _show_failures(summary, folder)
    for warning in summary["warnings"]:
        print(f"warning: {warning['message']}")
    print(f"Posterior case: {folder / 'posterior'}")


def show_status(summary: dict[str, Any], folder: Path) -> None:
    print(f"{folder}: {summary['status']}. {summary.get('message', '')}".rstrip())
    if summary["history"]:
        rows = [
            (h["iteration"], f"{h['misfit_of_mean']:.3g}", f"{h['spread']:.3g}", h["good"])
            for h in summary["history"]
        ]
        _table([("iteration", "misfit", "spread", "members solved"), *rows])
    if summary["status"] == "finished":
        show_result(summary, folder)
        return
    if "members_done" in summary:
        members = summary["settings"]["inversion"]["members"]
        print(
            f"Iteration {len(summary['history'])}: {summary['members_done']} of {members} members "
            "done."
        )
    print(f"{summary['solves']} solves so far, {summary['failed_solves']} failed.")
    _show_failures(summary, folder)
    if summary["status"] == "interrupted":
        print("No process is working on it. `dafoam-bc run` resumes it.")


def _show_failures(summary: dict[str, Any], folder: Path) -> None:
    logs = {failure["cause"]: failure["log"] for failure in summary["failures"]}
    for cause, count in Counter(failure["cause"] for failure in summary["failures"]).most_common(5):
        print(
            f"  {count} failed because {cause}"
            + (f"; see {folder / logs[cause]}" if logs[cause] else "")
        )

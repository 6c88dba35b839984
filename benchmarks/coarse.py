"""Runs that solve a fine mesh and linearise a coarser one, beside ordinary runs on the fine."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks import tunnels
from benchmarks.common import measured_run, run_parts, table
from benchmarks.references import solved, summary_of, warnings_of
from benchmarks.scorecard.flows import BLOCKS_SPEED, Trial
from benchmarks.scorecard.scores import of_run
from benchmarks.scorecard.studies import Product

ROOT = Path("runs/coarse").absolute()


def _slab(data: Path, refinement: float) -> Trial:
    files = data.absolute() / "slab_experiment"
    meshed = partial(tunnels.slab, inflow=files / "inflow.csv", refinement=refinement)
    return Trial(
        case=solved(ROOT / f"slab-{refinement:g}", meshed),
        fitted=files / "fitted.csv",
        unseen=[files / "unseen.csv"],
        truths={},
    )


def _blocks(data: Path, degrees: float, refinement: float) -> Trial:
    files = data.absolute() / "blocks_experiment"
    layout = {"degrees": degrees, "storeys": 2, "refinement": refinement}
    meshed = partial(tunnels.blocks, inflow=files / "inflow.csv", **layout)
    return Trial(
        case=solved(ROOT / f"blocks-{degrees:g}-{refinement:g}", meshed),
        fitted=files / f"2H_{degrees:g}deg_fitted.csv",
        unseen=[files / f"2H_{degrees:g}deg_unseen.csv"],
        truths={},
        flags=("--speed", BLOCKS_SPEED),
        is_scalar=True,
    )


def slab(data: Path) -> None:
    _compare("slab", _slab(data, 1), [_slab(data, each) for each in (0.5, 0.3)])


def blocks(degrees: float, data: Path) -> None:
    fine, *coarser = (_blocks(data, degrees, each) for each in (1.3, 0.7, 0.4))
    _compare(f"blocks-{degrees:g}", fine, coarser)


def _compare(flow: str, fine: Trial, coarser: list[Trial]) -> None:
    rows = [_row(ROOT / flow / "fine", fine)]
    for each in coarser:
        trial = replace(fine, flags=(*fine.flags, "--coarse", each.case))
        rows.append(_row(ROOT / flow / each.case.name, trial))
    table([flow, *rows[0]], (["", *row.values()] for row in rows))


def _row(folder: Path, trial: Trial) -> dict:
    if not (folder / "study.toml").exists():
        folder.mkdir(parents=True, exist_ok=True)
        Product().propose(folder, trial, trial.fitted)
    cost, run = measured_run(folder), folder / "run"
    summary, score = summary_of(run), of_run(run, trial).scores["velocity"]
    linear = summary["linearisation"]
    response = linear.get("coarse_response")
    return {
        "cells linearised": f"{linear['cells']:,}",
        "unseen error": score.error,
        "in the band": f"{score.covered:.0%}",
        "log density": score.density,
        "drag": "{posterior:.4g} ± {std:.2g}".format(**summary["quantities"]["drag"]),
        "response": f"{response['share']:.0%}" if response else "",
        "solves": f"{summary['solves']} + {linear.get('coarse_solves') or 0}",
        "core-seconds": round(cost["seconds"]),
        "GB": cost["bytes"] / 1e9,
        "warnings": warnings_of(run) or "none",
    }


def main(arguments: list[str] | None = None) -> None:
    parts = {"slab": slab} | {f"blocks-{each:g}": partial(blocks, each) for each in (0, 22.5, 45)}
    run_parts(__doc__, ROOT, parts, arguments)


if __name__ == "__main__":
    main()

"""Real runs that solve a fine mesh and linearise a coarse one, beside ordinary runs on each.

A part is a flow, or a flow and one way, as in `slab:solved`. Solved cases are kept.
"""

import json
import os
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from benchmarks import tunnels
from benchmarks.coarse.running import RESPONSES, WAYS
from benchmarks.common import edit, measured, measured_run, run_parts, table
from benchmarks.references import solved, summary_of, warnings_of
from benchmarks.scorecard.flows import _BLOCKS_SPEED, Trial
from benchmarks.scorecard.scores import of_run
from benchmarks.scorecard.studies import Product
from dafoam_bc.inversion.data import rms
from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.store.predictions import HELD_OUT, read_predictions

ROOT = Path("runs/coarse").absolute()
CASES = Path("runs/coarse-cases").absolute()
FINE, COARSE = "fine", "coarse"
"""The ordinary runs, each on that mesh alone."""
_FACTORS = np.arange(0.5, 3, 0.05)


def _slab(data: Path, refinement: float) -> Trial:
    files = data / "slab_experiment"
    meshed = partial(tunnels.slab, inflow=files / "inflow.csv", refinement=refinement)
    return Trial(
        case=solved(CASES / f"slab-{refinement:g}", meshed),
        fitted=files / "fitted.csv",
        unseen=[files / "unseen.csv"],
        truths={},
    )


def _blocks(degrees: float, data: Path, refinement: float) -> Trial:
    files, name = data / "blocks_experiment", f"blocks-{degrees:g}" if degrees else "blocks"
    layout = {"degrees": degrees, "storeys": 2, "refinement": refinement}
    meshed = partial(tunnels.blocks, inflow=files / "inflow.csv", **layout)
    return Trial(
        case=solved(CASES / f"{name}-{refinement:g}", meshed),
        fitted=files / f"2H_{degrees:g}deg_fitted.csv",
        unseen=[files / f"2H_{degrees:g}deg_unseen.csv"],
        truths={},
        flags=("--speed", _BLOCKS_SPEED),
        is_scalar=True,
    )


class Pair(NamedTuple):
    """A flow's `trial`, from the reference data and a refinement, and its two refinements."""

    trial: partial
    coarse: float
    fine: float


FLOWS = {
    "slab": Pair(partial(_slab), 0.5, 1),
    "blocks": Pair(partial(_blocks, 0), 0.7, 1.3),
    "blocks-22.5": Pair(partial(_blocks, 22.5), 0.7, 1.3),
}


def compare(flow: str, ways: list[str], data: Path) -> None:
    pair = FLOWS[flow]
    fine, coarse = (pair.trial(data.absolute(), each) for each in (pair.fine, pair.coarse))
    folders = {name: ROOT / flow / name for name in (FINE, COARSE, *ways)}
    costs = {name: _cost(folder, fine, coarse) for name, folder in folders.items()}
    runs = {name: folder / "run" for name, folder in folders.items()}
    cells = (summary_of(runs[name])["cells"] for name in (COARSE, FINE))
    title = "{}, {:,} and {:,} cells".format(flow, *cells)
    for rows in (
        {name: _scores(run, runs[FINE], fine) for name, run in runs.items()},
        {name: _bands(run, runs[FINE]) for name, run in runs.items()},
        {name: _effort(run, costs[name]) for name, run in runs.items()},
    ):
        table([title, *rows[FINE]], ([name, *row.values()] for name, row in rows.items()))


def _cost(folder: Path, fine: Trial, coarse: Trial) -> dict[str, float]:
    """Make the run that the folder is named for, unless that was done."""
    path = folder / "cost.json"
    if path.exists():
        return json.loads(path.read_text())
    study = _proposed(folder, coarse if folder.name == COARSE else fine)
    if folder.name not in WAYS:
        return measured_run(folder)
    other = _proposed(folder / COARSE, coarse)
    edit(other, "workers = 1\n", "workers = 1\ntune = false\n")
    arguments = ["-m", "benchmarks.coarse.running", folder.name, str(study), str(other)]
    environment = os.environ | {"PYTHONPATH": str(Product().checkout)}
    cost = measured(arguments, folder, folder / "log", environment)
    path.write_text(json.dumps(cost))
    return cost


def _proposed(folder: Path, trial: Trial) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    return Product().propose(folder, trial, trial.fitted)


def _scores(run: Path, reference: Path, trial: Trial) -> dict:
    """Of the unseen values. Every error is over that of the `reference`'s baseline."""
    ours, theirs = _unseen(run), _unseen(reference)
    before = rms(theirs["baseline"] - theirs["measured"])
    error, bar = (rms(each["posterior"] - each["measured"]) for each in (ours, theirs))
    score = of_run(run, trial).scores["velocity"]
    return {
        "unseen error": error / before,
        "over the fine run's": error / bar,
        "without the discrepancy": rms(ours["solved"] - ours["measured"]) / before,
        "in the band": f"{score.covered:.0%}",
        "log density": score.density,
        "drag": "{posterior:.4g} ± {std:.2g}".format(**summary_of(run)["quantities"]["drag"]),
        "warnings": warnings_of(run) or "none",
    }


def _bands(run: Path, reference: Path) -> dict:
    """The share in the band and the log density, were the posterior's spread multiplied."""
    unseen = _unseen(run)
    noise = unseen.get("band_sigma", unseen["sigma"])

    def scores(factor: float) -> tuple[float, float]:
        std = np.hypot(factor * unseen["std"], noise)
        misses = (unseen["posterior"] - unseen["measured"]) / std
        densities = norm.logpdf(misses) - np.log(std / unseen["measured"].std())
        return np.mean(np.abs(misses) <= BAND), densities.mean()

    steps = [ratio for ratio, _ in _own(run).get("steps", [])]
    factors = {
        "as it is": 1.0,
        "times the steps' median response": float(np.median(steps or 1)),
        "times what suits the unseen values": max(_FACTORS, key=lambda each: scores(each)[1]),
    }
    spread = rms(unseen["std"]) / rms(_unseen(reference)["std"])
    return {"spread over the fine run's": spread} | {
        name: "{:.2f}: {:.0%}, {:.2f}".format(each, *scores(each)) for name, each in factors.items()
    }


def _own(run: Path) -> dict:
    """What only a run with two meshes records."""
    return json.loads((run / RESPONSES).read_text()) if (run / RESPONSES).exists() else {}


def _unseen(run: Path) -> dict[str, np.ndarray]:
    columns = read_predictions(run / "predictions.csv")
    return {name: each[columns["use"] == HELD_OUT] for name, each in columns.items()}


def _effort(run: Path, cost: dict[str, float]) -> dict:
    """A declined step is in brackets. A response is fine over coarse, with their cosine."""
    summary, own = summary_of(run), _own(run)
    steps = [row for row in summary["history"] if row.get("mismatch") is not None]

    def responses(key: str) -> str:
        return ", ".join("{:.2f} ({:.2f})".format(*each) for each in own.get(key, []))

    return {
        "solves": summary["solves"],
        "coarse solves": own.get("coarse_solves", ""),
        "Jacobians": own.get("jacobians", ""),
        "core-seconds": round(cost["seconds"]),
        "GB": cost["bytes"] / 1e9,
        "end": summary["stop_reason"],
        "mismatch": ", ".join(
            ("{:.0%}" if row["taken"] else "({:.0%})").format(row["mismatch"]) for row in steps
        ),
        "response to steps": responses("steps"),
        "response to draws": responses("draws"),
    }


def main(arguments: list[str] | None = None) -> None:
    parts = {flow: partial(compare, flow, list(WAYS)) for flow in FLOWS}
    parts |= {f"{flow}:{way}": partial(compare, flow, [way]) for flow in FLOWS for way in WAYS}
    CASES.mkdir(parents=True, exist_ok=True)
    run_parts(__doc__, ROOT, parts, arguments)


if __name__ == "__main__":
    main()

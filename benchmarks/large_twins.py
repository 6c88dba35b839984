"""What a whole inversion of a 3-D twin gains and costs, with the study that `init` proposes.

The cost is the core-time of `dafoam-bc run`, with all its solvers and its report, in cold solves.
"""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import bodies, error_bars
from benchmarks.common import edit, measured_run, run_parts, table
from benchmarks.references import proposed_study, summary_of, warnings_of
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.inversion.data import rms
from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.proposal.rules import modal_prior
from dafoam_bc.store.predictions import read_predictions

ROOT = Path("runs/large-twins").absolute()
_COARSE_BIKE = replace(
    bodies.TWINS["bike"],
    coarser=(("level 6;", "level 4;"), ("(5 6)", "(3 4)"), ("1E15 4", "1E15 2")),
)


def twin(name: str, data: Path, variant: str = "proposed") -> None:
    """The `variant` "modal" has the prior that `init` proposes for an ensemble.

    The variant "coarse" linearises the bike on a mesh that is another level coarser.
    """
    cases, folder = bodies.solved(name, ROOT, data), ROOT / f"{name}-{variant}"
    is_new = not (folder / "study.toml").exists()
    more = f"\n[validation]\ntruth_case = {json.dumps(str(cases / 'truth'))}\n"
    study = proposed_study(folder, cases / "case", [cases / "probes.csv"], more=more)
    before, truth = (Case(cases / each, cases, find_openfoam()) for each in ("case", "truth"))
    if is_new and variant == "modal":
        keys = {key: each for key, each in modal_prior(before).items() if each and key != "sigma"}
        lines = "\n".join(f"{key} = {json.dumps(each)}" for key, each in keys.items())
        edit(study, 'kernel = "local"', lines)
    if is_new and variant == "coarse":
        coarse = bodies.solved("coarse-bike", ROOT, data, _COARSE_BIKE) / "case"
        edit(study, "[inversion]\n", f"[inversion]\ncoarse_case = {json.dumps(str(coarse))}\n")
    cost, cold = measured_run(folder), json.loads((cases / "cold.json").read_text())
    summary, after = summary_of(folder / "run"), Case(folder / "run/posterior", folder, before.foam)

    weights = before.mesh.volumes * bodies.within(bodies.TWINS[name].near, before.mesh.centres)
    gaps = [each.values("U") - truth.values("U") for each in (before, after)]
    errors = [np.sqrt(weights @ np.sum(gap**2, axis=1)) for gap in gaps]
    inside = np.abs(after.values("UMean") - truth.values("U")) <= BAND * after.values("UStd")
    misfits = [summary["history"][row]["misfit_of_mean"] for row in (0, -1)]
    fit = read_predictions(folder / "run/predictions.csv")
    sigma = bodies.TWINS[name].sigma
    strict = [rms(fit[key] - fit["measured"]) / sigma for key in ("baseline", "posterior")]
    drag = summary["quantities"]["drag"]
    if variant == "proposed":
        error_bars.keep(f"{name}: drag", drag, drag["truth"])
    rows = {
        "cells": f"{before.mesh.cell_count:,}",
        "misfit": "{:.3g} → {:.3g}".format(*misfits),
        "in the probes' own sigmas": "{:.3g} → {:.3g}".format(*strict),
        "error round the bodies, over the baseline's": float(errors[1] / errors[0]),
        "in the band there": f"{np.average(inside.mean(axis=1), weights=weights):.0%}",
        "drag: baseline, truth": f"{drag['baseline']:.4g}, {drag['truth']:.4g}",
        "drag": f"{drag['posterior']:.4g} ± {drag['std']:.2g}",
        "solves": summary["solves"],
        "cold solves": cost["seconds"] / cold["seconds"],
        "GB": cost["bytes"] / 1e9,
        "warnings": warnings_of(folder / "run") or "none",
    }
    table([folder.name, ""], rows.items())


def main(arguments: list[str] | None = None) -> None:
    parts = {name: partial(twin, name) for name in bodies.TWINS}
    parts["modal-bike"] = partial(twin, "bike", variant="modal")
    parts["bike-by-coarse"] = partial(twin, "bike", variant="coarse")
    run_parts(__doc__, ROOT, parts, arguments)


if __name__ == "__main__":
    main()

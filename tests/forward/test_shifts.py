"""Relaxation shifts the converged flow. The shift is measured, and taken off."""

import numpy as np
import pytest

from benchmarks.common import edit
from benchmarks.differences import Reference
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from tests.helpers import STUDY, cli, summary
from tests.linear_flow.cases import built, through

PLACE, SIGMA = (0.3, 0.1, 0.5), 0.015


@pytest.mark.parametrize("method", ["enrml", "gauss-newton"])
def test_fast_settings_are_kept_to_the_end_and_stand_for_the_cases_own(method, foam, tmp_path):
    case = built(tmp_path / "case", foam, stage=False, **through())
    edit(case.folder / "system/fvSolution", "consistent      yes;", "")
    edit(
        case.folder / "system/fvSolution",
        "equations { U 0.8",
        "fields { p 0.3; } equations { U 0.3",
    )
    case = case.stage(case.folder, tmp_path / "staged", foam)
    reference = Reference(case, tmp_path / "frozen")
    measure = Prober(case).operator(Measurements.at([PLACE], "Ux"))
    value, sigma = measure(reference.solve(0.2))[0], SIGMA
    (tmp_path / "probes.csv").write_text(f"x,y,Ux,sigma\n{PLACE[0]},{PLACE[1]},{value},{sigma}\n")
    study = STUDY.replace("0.25", "1").replace("[inversion]", f'[inversion]\nmethod = "{method}"')
    (tmp_path / "study.toml").write_text(study)
    cli("run", cwd=tmp_path, draws=False)

    result, found = summary(tmp_path), np.load(tmp_path / "run/ensemble.npz")
    last = result["history"][-1]
    (shift,) = (row["shift"] for row in result["solver_trial"] if row["recipe"] == last["recipe"])
    assert last["recipe"].startswith("SIMPLEC") and last["inflation"] == 1 and shift > 0.2

    # What the run says of its own solves is what the case's own settings give.
    modes = np.load(tmp_path / "run/prior.npz")["modes"]
    said = [(found["estimate"], found["predictions"].mean(axis=0))]
    if method == "enrml":
        said = zip(found["coefficients"], found["predictions"], strict=True)
    gaps = [(prediction - measure(reference.solve(modes @ w))) / sigma for w, prediction in said]
    assert abs(np.mean(gaps)) < shift / 3

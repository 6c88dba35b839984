"""Bold solver settings, which may keep a solved flow where it is and yet solve no other."""

import shutil

import pytest

from benchmarks.common import edit
from tests.helpers import cli, coefficients, linearising, summary, wrapped_solver

BOLD = "grep -q 0.95 system/fvSolution"
TRIAL = 3
"""Its launch follows the one step of the set-up, and the baseline."""


def test_settings_that_pass_the_trial_and_then_diverge_are_dropped_for_good(
    study, tmp_path_factory
):
    edit(linearising(study) / "study.toml", "max_iterations = 10", "max_iterations = 1")
    (study / "probes.csv").write_text("y,Ux,sigma\n0.1,0.88,0.001\n0.8,1.09,0.001\n")
    untuned = shutil.copytree(study, tmp_path_factory.mktemp("untuned") / "study")
    env = wrapped_solver(
        study,
        f"if [ $n -gt {TRIAL} ] && {BOLD}; then echo >> {study}/bold; "
        "sed -i 's/0.95/-0.5/' system/fvSolution; fi",
    )
    cli("run", cwd=study, env=env, draws=False)
    assert summary(study)["solver_trial"][-1]["recipe"] == "SIMPLEC 0.95"
    for folder in (study, untuned):
        edit(folder / "study.toml", "max_iterations = 1", "max_iterations = 10")
    assert "Resuming after iteration 1" in cli("run", cwd=study, env=env, draws=False)

    result = summary(study)
    assert result["iterations"] > 1 and len((study / "bold").read_text()) == 1
    assert result["history"][-1]["recipe"] == "the case's own"
    assert result["failed_solves"] == 0
    delivered, last = result["misfit"]["posterior"], result["history"][-1]["misfit_of_mean"]
    assert delivered == pytest.approx(last, abs=0.1)
    edit(untuned / "study.toml", "[inversion]", "[execution]\ntune = false\n[inversion]")
    cli("run", cwd=untuned, draws=False)
    assert coefficients(study) == pytest.approx(coefficients(untuned), abs=0.05)

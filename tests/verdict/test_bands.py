"""The test of a linearised posterior by samples that are really solved."""

import shutil

import pytest

from benchmarks.common import edit
from dafoam_bc.store.predictions import read_predictions
from dafoam_bc.store.summary import SolvedSamples
from dafoam_bc.verdict.numerics import about_linearisation
from tests.helpers import cli, summary

SOUND = {
    "asked": 10,
    "solved": 10,
    "within_90_percent_band": 0.88,
    "misfit": 1.6,
    "linear_misfit": 1.0,
    "quantities": {"drag": 1.4},
}


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({}, None),
        ({"within_90_percent_band": 0.7}, "held only 70%"),
        ({"misfit": 15}, "15 sigmas, for a predicted 1"),
        ({"quantities": {"drag": 2}}, "'drag' scatters 2.0 times"),
        ({"quantities": {"drag": 2}, "solved": 2}, None),
    ],
)
def test_each_way_of_failing_is_warned_of_unless_chance_explains_it(changed, words):
    found = list(about_linearisation(None, [], SolvedSamples(**SOUND | changed)))
    assert words in found[0].evidence if words else not found


@pytest.mark.xdist_group("demo")
def test_the_step_demo_passes_in_its_flow_and_its_quantities(step, tmp_path):
    run = shutil.copytree(step[0] / "run", tmp_path / "run", symlinks=True)
    edit(run / "study.toml", "robust = true", "robust = true\nsolved_samples = 8")
    assert "Their quantities scatter" in cli("run", cwd=run)
    result = summary(tmp_path)
    samples = result["solved_samples"]
    assert (samples["solved"], result["warnings"]) == (8, [])
    assert samples["within_90_percent_band"] > 0.85
    assert set(samples["quantities"]) == {"reattachment", "pressure drop"}


@pytest.mark.xdist_group("demo")
def test_a_fitted_reattachment_has_one_error_bar_which_its_solved_samples_bear_out(step, tmp_path):
    for name in ("study.toml", "probes.csv"):
        shutil.copyfile(step[0] / "run" / name, tmp_path / name)
    for old, new in {
        '"case"': f'"{step[0]}/run/case"',
        '"truth"': f'"{step[0]}/run/truth"',
        'output = "."': 'output = "run"',
        '"floorWall"': '"floorWall"\nmeasured = 6.95\nsigma = 0.04',
        "members = 200": "members = 60\nsolved_samples = 6",
    }.items():
        edit(tmp_path / "study.toml", old, new)
    cli("run", cwd=tmp_path, draws=False)
    result, table = summary(tmp_path), read_predictions(tmp_path / "run/predictions.csv")
    found = result["quantities"]["reattachment"]
    assert found["std"] == pytest.approx(table["std"][-1]) and found["std"] < 0.15
    assert found["posterior"] == pytest.approx(6.95, abs=found["std"])
    assert result["solved_samples"]["quantities"]["reattachment"] < 2

import shutil

import numpy as np
import pytest

from benchmarks.quadrature import Channel
from dafoam_bc.config.loading import load_settings
from dafoam_bc.foam.case.case import Case
from tests.helpers import cli, summary

pytestmark = pytest.mark.xdist_group("demo")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    return folder, cli("demo", "channel", "--output", "run", cwd=folder)


def test_the_channel_demo_meets_the_papers_error_and_says_its_prior_is_narrow(demo):
    folder, output = demo
    result = summary(folder)
    assert result["errors"]["Ux"]["posterior"] < 0.02 < 0.03 < result["errors"]["Ux"]["baseline"]
    assert (result["status"], result["modes"], result["failed_solves"]) == ("finished", 9, 0)
    assert [warning["code"] for warning in result["warnings"]] == ["prior-too-narrow"]
    assert "The prior is too narrow for the data" in output
    assert "Iteration 1: misfit" in output
    assert "\x1b" not in output
    assert "already finished" in cli("demo", "channel", "--output", "run", cwd=folder)


def test_the_run_folder_agrees_with_itself_and_with_the_exact_flow(demo, channel, foam):
    run, exact = demo[0] / "run", Channel(channel, channel.viscosity)
    prior, ensemble = np.load(run / "prior.npz"), np.load(run / "ensemble.npz")
    posterior = Case(run / "posterior", run, foam)
    nuts = channel.values("nut") * np.exp(
        prior["mean"] + ensemble["coefficients"] @ prior["modes"].T
    )
    flows = exact.velocity(nuts)
    assert posterior.values("nut") == pytest.approx(np.exp(np.log(nuts).mean(axis=0)), rel=1e-12)
    assert posterior.values("nutStd") == pytest.approx(nuts.std(axis=0, ddof=1), rel=1e-9)
    assert posterior.values("UMean")[:, 0] == pytest.approx(flows.mean(axis=0), abs=2e-4)
    assert posterior.values("UStd")[:, 0] == pytest.approx(flows.std(axis=0, ddof=1), abs=2e-4)
    # The solver's error stays under a quarter of the 0.1% sigma.
    assert ensemble["predictions"] == pytest.approx(flows @ exact.probes([0.1, 0.8]), rel=2.5e-4)


def test_the_mean_flow_sticks_to_the_wall_as_the_flow_does(demo, foam):
    posterior = Case(demo[0] / "run/posterior", demo[0], foam)
    wall = next(patch for patch in posterior.mesh.patches if patch.is_wall)
    for name in ("U", "UMean", "UStd"):
        assert posterior.field(name).condition(wall)["type"] == "noSlip"


def test_plain_simplefoam_leaves_the_posterior_where_it_is(demo, foam, tmp_path):
    assert not any(path.is_symlink() for path in (demo[0] / "run/posterior").rglob("*"))
    shutil.copytree(demo[0] / "run/posterior", tmp_path / "moved")
    before = Case(demo[0] / "run/posterior", tmp_path, foam)
    foam.run(["simpleFoam"], tmp_path / "moved", "posterior")
    after = Case(tmp_path / "moved", tmp_path, foam)
    assert int(after.time.name) > int(before.time.name)
    assert (after.values("nut") == before.values("nut")).all()
    assert after.values("U") == pytest.approx(before.values("U"), abs=1e-4)


def test_the_step_demo_finds_the_flow_and_a_reattachment_whose_band_holds_the_truth(step):
    folder, output = step
    result = summary(folder)
    assert result["errors"]["Ux"]["posterior"] < result["errors"]["Ux"]["baseline"] / 3
    assert result["warnings"] == []
    assert "warning" not in output
    found = result["quantities"]["reattachment"]
    gaps = [abs(found[key] - found["truth"]) for key in ("posterior", "baseline")]
    assert gaps[0] < 1.645 * found["std"]
    assert found["std"] < gaps[1] / 2
    assert f"{found['posterior']:.2f} ± {found['std']:.2f}" in output
    drop = result["quantities"]["pressure drop"]
    assert abs(drop["posterior"] - drop["truth"]) < 2 * drop["std"]


def test_the_step_demo_is_what_init_proposes(step, tmp_path):
    run = step[0] / "run"
    cli("init", run / "case", "--observations", run / "probes.csv", cwd=tmp_path)
    ours, demo = (load_settings(each / "study.toml") for each in (tmp_path, run))
    for table in ("prior", "stress", "inflow", "wall", "discrepancy", "inversion"):
        assert getattr(ours, table) == getattr(demo, table)
    asked_for = [each.model_copy(update={"guessed": False}) for each in ours.quantities]
    assert asked_for == demo.quantities
    assert ours.observations.mesh_error == demo.observations.mesh_error


def test_the_campaign_demo_predicts_the_middle_step_and_tells_the_three_apart(tmp_path):
    output = cli("demo", "campaign", "--output", "run", cwd=tmp_path, draws=False)
    result = summary(tmp_path)
    assert result["status"] == "finished" and "warning" not in output
    found = {each["name"]: each["quantities"]["reattachment"] for each in result["cases"]}
    for each in found.values():
        gaps = [abs(each[key] - each["truth"]) for key in ("posterior", "baseline")]
        assert gaps[0] < 2 * each["std"] and gaps[0] < gaps[1] / 2
    for each in (each for each in result["differences"] if each["quantity"] == "reattachment"):
        true = found[each["case"]]["truth"] - found[each["reference"]]["truth"]
        assert abs(each["posterior"] - true) < 2 * each["std"] and each["posterior"] * true > 0
        assert each["chance"] > (0.8 if "middle" in each.values() else 0.99)
    assert "holds another run" in cli("demo", "step", "--output", "run", cwd=tmp_path, code=2)

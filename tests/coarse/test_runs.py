"""Whole runs with a coarse case, on the real solver."""

import shutil

import numpy as np
import pytest

from benchmarks.common import edit
from dafoam_bc.coarse.maps import MeshMaps
from dafoam_bc.coarse.priors import Coarsening
from dafoam_bc.commands.demo import BUNDLED
from dafoam_bc.foam.case.case import Case
from dafoam_bc.observations.prober import Prober
from dafoam_bc.store.predictions import read_predictions
from dafoam_bc.unknowns.joint import Unknowns, read_priors
from tests.helpers import (
    MPIRUN,
    append,
    channel_study,
    cli,
    linearising,
    summary,
    wrapped_solver,
)

pytestmark = pytest.mark.xdist_group("demo")
IS_COARSE = '[[ "$PWD $*" == *work/coarse/work/members* ]]'


def channels(cases, folder, cells=30):
    """A study of the channel, whose 90 cells are linearised on so many of an unsolved copy."""
    folder.mkdir(exist_ok=True)
    linearising(channel_study(cases, folder))
    if cells:
        shutil.copytree(BUNDLED / "channel/case", folder / "coarse")
        edit(folder / "coarse/system/blockMeshDict", "(1 90 1)", f"(1 {cells} 1)")
        append(folder / "study.toml", 'coarse_case = "coarse"')
    return folder


def predictions(folder):
    return read_predictions(folder / "run/predictions.csv")


@pytest.fixture(scope="module")
def channel_run(channel_cases, tmp_path_factory):
    folder = channels(channel_cases, tmp_path_factory.mktemp("coarse-channel"))
    assert "linearising 30 cells of the coarse case" in cli("check", cwd=folder)
    cli("run", cwd=folder, draws=False)
    return folder


def test_the_fit_and_its_bars_are_those_of_the_fine_jacobian(channel_run, channel_cases, tmp_path):
    cli("run", cwd=channels(channel_cases, tmp_path, cells=None), draws=False)
    ours, theirs = predictions(channel_run), predictions(tmp_path)
    assert ours["baseline"] == pytest.approx(theirs["baseline"])
    assert (np.abs(ours["posterior"] - theirs["posterior"]) < 0.5 * theirs["std"]).all()
    assert ours["std"] == pytest.approx(theirs["std"], rel=0.3)
    found = summary(channel_run)
    assert (found["cells"], found["linearisation"]["cells"], found["warnings"]) == (90, 30, [])
    assert found["linearisation"]["coarse_response"]["share"] == pytest.approx(1, abs=0.25)
    assert sorted(each.name for each in (channel_run / "coarse").iterdir()) == [
        "0",
        "constant",
        "system",
    ]


def test_a_run_that_failed_and_lost_its_work_resumes_on_ranks(channel_run, channel_cases, tmp_path):
    folder = channels(channel_cases, tmp_path)
    fails = wrapped_solver(tmp_path, f"[ ! -e {folder}/run/state.npz ] || {IS_COARSE} || exit 1")
    cli("run", cwd=folder, env=fails, code=1, draws=False)
    assert summary(folder)["status"] == "failed"

    edit(folder / "coarse/system/blockMeshDict", "(1 30 1)", "(1 31 1)")
    assert "Changed: inversion.coarse_case." in cli("run", cwd=folder, code=2)
    edit(folder / "coarse/system/blockMeshDict", "(1 31 1)", "(1 30 1)")
    shutil.rmtree(folder / "run/work/coarse")
    cli("run", cwd=folder, before=[*MPIRUN, "3"])
    ours, theirs = predictions(folder), predictions(channel_run)
    assert (np.abs(ours["posterior"] - theirs["posterior"]) < 0.5 * theirs["std"]).all()
    assert "30\n  cells of the coarse case" in (folder / "run/report.html").read_text()


def test_coarse_solves_that_fail_leave_the_coarse_baselines_jacobian(channel_cases, tmp_path):
    folder = channels(channel_cases, tmp_path)
    edit(folder / "study.toml", "sigma = 0.4", "sigma = 0.1")  # so the fit moves far in the prior
    cli("check", cwd=folder)
    cli("run", cwd=folder, env=wrapped_solver(tmp_path, f"! {IS_COARSE} || exit 1"), draws=False)
    found = summary(folder)
    assert list(folder.glob("run/work/coarse/failures/*"))
    assert found["misfit"]["posterior"] < 0.5 * found["misfit"]["baseline"]
    assert "coarse_response" not in found["linearisation"]


def test_a_coarse_case_that_cannot_serve_is_refused_before_any_member(channel_cases, tmp_path):
    folder = channels(channel_cases, tmp_path)
    edit(folder / "coarse/constant/fvOptions", "(1 0 0)", "(2 0 0)")
    assert "is (2, 0, 0), and the fine case's (1, 0, 0)" in cli("check", cwd=folder, code=2)
    edit(folder / "study.toml", 'output = "run"', 'output = "coarse/run"')
    assert "never written to" in cli("check", cwd=folder, code=2)
    edit(folder / "study.toml", '"coarse"', '"lost"')
    assert str(folder / "lost") in cli("check", cwd=folder, code=2)
    edit(folder / "study.toml", '"gauss-newton"', '"enrml"')
    assert "remove `coarse_case`" in cli("check", cwd=folder, code=2)


def propose_step(folder, step, step_case, *blocks):
    """`init --coarse` for the step demo's probes, with so many cells in each of its blocks."""
    mesh = shutil.copytree(BUNDLED / "step/case", folder / "coarse") / "system/blockMeshDict"
    for fine, coarse in zip(("14 18", "72 18", "72 20"), blocks, strict=True):
        edit(mesh, f"({fine} 1)", f"({coarse} 1)")
    probes = step[0] / "run/probes.csv"
    cli("init", step_case.folder, "--coarse", "coarse", "--observations", probes, cwd=folder)


def test_twenty_cells_cannot_stand_for_the_step_and_its_bubble_is_named(step, step_case, tmp_path):
    propose_step(tmp_path, step, step_case, "2 2", "4 2", "4 1")
    cli("run", cwd=tmp_path, draws=False)
    found = summary(tmp_path)
    (message,) = (each["message"] for each in found["warnings"] if each["code"] == "coarse-mesh")
    assert "Refine the coarse mesh between (" in message
    box = found["linearisation"]["coarse_response"]
    assert 0 < box["low"][0] < found["quantities"]["reattachment"]["posterior"]
    assert box["low"][1] < 1


@pytest.fixture(scope="module")
def step_run(step, step_case, tmp_path_factory):
    folder = tmp_path_factory.mktemp("coarse-step")
    propose_step(folder, step, step_case, "7 9", "36 9", "36 10")
    truth = step_case.folder.with_name("truth")
    append(folder / "study.toml", f'solved_samples = 2\n[validation]\ntruth_case = "{truth}"')
    assert "unsolved" not in cli("run", cwd=folder, draws=False)
    return folder


def test_the_step_comes_as_near_its_truth_as_with_its_own_jacobian(step_run, step):
    ours, theirs = summary(step_run), summary(step[0])
    assert ours["errors"]["Ux"]["posterior"] < 1.2 * theirs["errors"]["Ux"]["posterior"]
    own, other = (each["quantities"]["reattachment"] for each in (ours, theirs))
    assert abs(own["posterior"] - own["truth"]) < 2 * own["std"] < 3 * other["std"]
    assert ours["solved_samples"]["within_90_percent_band"] > 0.7
    assert "coarse-mesh" not in [each["code"] for each in ours["warnings"]]


def test_a_prediction_with_a_coarse_case_takes_that_run_as_its_source(step_run, step_case, foam):
    (folder := step_run / "predicted").mkdir()
    coarse = step_run / "run/work/coarse/work/case"
    cli("init", step_case.folder, "--coarse", coarse, "--from", step_run / "run", cwd=folder)
    cli("run", cwd=folder, draws=False)
    ours, fitted = (summary(each)["quantities"]["reattachment"] for each in (folder, step_run))
    assert abs(ours["posterior"] - fitted["posterior"]) < 0.5 * (
        fitted["posterior"] - fitted["baseline"]
    )
    assert ours["std"] > fitted["std"]


def test_a_prior_that_is_taken_to_its_own_mesh_gives_the_same_members(step, step_case):
    maps = MeshMaps.between(step_case.mesh, Prober(step_case))
    priors = read_priors(step[0] / "run/prior.npz")
    taken = Coarsening(step_case, step_case, maps).priors(priors)
    own, other = (Unknowns.of(each, step_case.values("nut")) for each in (priors, taken))
    w = np.random.default_rng(0).normal(size=len(own.variances))
    assert set(inputs := own.linear_inputs(w)) == {"nut", "force", "inflow", "boundary_nut"}
    for name, values in other.linear_inputs(w).items():
        np.testing.assert_allclose(values, inputs[name], atol=1e-12)


def test_the_coarse_log_nut_is_the_mean_of_the_fine_cells_in_it(step_run, step_case, foam):
    path = step_run / "run/work/coarse"
    coarse = Case(path / "work/case", path, foam)
    ours = Unknowns.open(path / "prior.npz", coarse.values("nut"))
    theirs = Unknowns.open(step_run / "run/prior.npz", step_case.values("nut"))
    w = np.random.default_rng(0).normal(size=len(ours.variances))
    holders, volumes = Prober(coarse).locator.cells(step_case.mesh.centres), step_case.mesh.volumes
    sums = np.bincount(holders, volumes * theirs.log_ratio(w, slice(None)))
    assert ours.log_ratio(w, slice(None)) == pytest.approx(sums / np.bincount(holders, volumes))


def test_a_campaigns_file_is_not_written_into_a_coarse_case(channel_cases, tmp_path):
    folder = channels(channel_cases, tmp_path)
    assert "never written to" in cli("campaign", folder, cwd=folder / "coarse", code=2)
    assert not (folder / "coarse/campaign.toml").exists()

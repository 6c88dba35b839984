"""This code beside earlier releases', which are taken from git and run on the same machine."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile

import numpy as np
import pytest

from benchmarks.common import edit
from benchmarks.references import write
from dafoam_bc.commands.demo import solved_cases
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.store.predictions import read_predictions
from dafoam_bc.transfer.carrying import load_sources
from tests.helpers import (
    ROOT,
    SET_UP,
    append,
    channel_study,
    cli,
    coefficients,
    kill,
    launches,
    linearising,
    solved,
    start,
    summary,
    wait_until,
    wrapped_solver,
)
from tests.unknowns.transfer.made_up import pooled_from

pytestmark = pytest.mark.xdist_group("release")
FIRST, WITH_GAUSS_NEWTON, LATEST = "040a21c", "9d0de16", "89db450"
READ_OTHERWISE = "It goes on from its last estimate, with the values as they read today."
HILLS = """\
case = "case"
output = "run"
seed = 3

[observations]  # with no [prior], so that its length scales are proposed
file = "probes.csv"

[inversion]
members = 4
max_iterations = 1

[validation]
file = "probes.csv"
truth_case = "truth"
"""


def checked_out(commit, folder):
    """An environment in which the commands are that release's."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    assert archive.returncode == 0, f"These tests need a clone that has the commit {commit}."
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in files:
            if member.isfile():
                (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                (folder / member.name).write_bytes(files.extractfile(member).read())
    return {"PYTHONPATH": str(folder)}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return checked_out(FIRST, tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def later_release(tmp_path_factory):
    return checked_out(WITH_GAUSS_NEWTON, tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def latest_release(tmp_path_factory):
    return checked_out(LATEST, tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def released_run(release, channel_cases, tmp_path_factory):
    folder = channel_study(
        channel_cases, tmp_path_factory.mktemp("run"), "[execution]\nworkers = 1"
    )
    cli("run", cwd=folder, env=release, draws=False)
    assert not (folder / "run/carryover.json").exists()  # so it was the release that ran
    return folder


def lost(old, new, place=""):
    """Where `new` lacks, or differs from, what `old` has. It may have more."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            each for key in old for each in lost(old[key], new.get(key, "absent"), f"{place}/{key}")
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return lost(dict(enumerate(old)), dict(enumerate(new)), place)
    return [] if old == new else [place]


def assert_same_results(old, new):
    for name in ("prior", "ensemble", "fields", "view"):
        ours = np.load(new / f"run/{name}.npz")
        for key, theirs in np.load(old / f"run/{name}.npz").items():
            np.testing.assert_array_equal(ours[key], theirs, f"{name}: {key}")
    tables = [(each / "run/predictions.csv").read_text().replace('"', "") for each in (old, new)]
    assert tables[0] == tables[1]
    for path in old.glob("run/posterior/[0-9]*/[a-zU]*"):
        if path.name in ("k", "omega"):  # the release wrote nut and 1 there
            continue
        if path.name in ("UMean", "UStd"):  # the release gave them the wrong conditions on walls
            ours, theirs = (Field.read(each / path.relative_to(old)) for each in (new, old))
            np.testing.assert_array_equal(ours.lists[0], theirs.lists[0])
            continue
        assert path.is_dir() or (new / path.relative_to(old)).read_bytes() == path.read_bytes()
    summaries = [
        json.loads((each / "run/summary.json").read_text().replace(str(each), ""))
        for each in (old, new)
    ]
    # The release missed warnings that were due, and worded others otherwise.
    assert sorted(lost(summaries[0] | {"warnings": []}, summaries[1] | {"warnings": []})) == [
        "/seconds",
        "/solver_seconds",
    ]
    codes = [{warning["code"] for warning in each["warnings"]} for each in summaries]
    assert codes[0] <= codes[1]
    assert min(summaries[1]["seconds"], summaries[1]["solver_seconds"]) > 0


@pytest.mark.parametrize("which", ["release", "later_release", "latest_release"])
def test_every_name_argument_flag_key_and_default_is_kept_and_invert_gives_the_same(which, request):
    release = request.getfixturevalue(which)
    script = [sys.executable, ROOT / "tests/released_interface.py"]
    old, new = (
        json.loads(subprocess.check_output(script, env=os.environ | env)) for env in (release, {})
    )
    assert lost(old, new) == ["/source"]


def test_the_channel_gives_the_releases_results(released_run, finished):
    assert_same_results(released_run, finished)


def test_the_hills_give_the_releases_results(release, foam, tmp_path):
    for name, env in (("old", release), ("new", {})):
        shutil.copytree(solved_cases("hills", foam), tmp_path / name)
        (tmp_path / name / "study.toml").write_text(HILLS)
        (tmp_path / name / "probes.csv").write_text(
            "x,y,Ux,Uy,tau_x,sigma\n2,0.5,0.01,0,,0.01\n4,1,0.5,-0.03,,0.01\n4.5,0,,,-0.001,0.0005\n"
        )
        cli("run", cwd=tmp_path / name, env=env, draws=False)
    assert_same_results(tmp_path / "old", tmp_path / "new")


def test_a_run_that_the_release_finished_is_left_alone_or_goes_on_as_it_would_have(
    release, released_run, tmp_path
):
    old, new = (shutil.copytree(released_run, tmp_path / name) for name in ("old", "new"))
    assert "already finished" in cli("run", cwd=new, draws=False)
    assert summary(new) == summary(old)
    for folder, env in ((old, release), (new, {})):
        edit(folder / "study.toml", "max_iterations = 2", "max_iterations = 3")
        cli("run", cwd=folder, env=env, draws=False)
    assert summary(new)["iterations"] == 3
    assert summary(new)["seconds"] > summary(released_run)["seconds"]
    assert_same_results(old, new)


@pytest.mark.parametrize("members", [2, 6 + 3])
def test_a_run_that_was_killed_under_the_release_ends_as_it_would_have(
    release, released_run, study, members
):
    env = wrapped_solver(study, f"[ $n -le {SET_UP + members} ] || exec yes")
    shutil.copyfile(released_run / "study.toml", study / "study.toml")
    process = start("run", cwd=study, env=release | env)
    wait_until(lambda: solved(study) == members)
    kill(process, study)
    assert f"{members % 6} of 6 members done" in cli("status", "run", cwd=study)
    cli("report", "run", cwd=study)

    (study / "launches").write_text("")
    cli("run", cwd=study, env=wrapped_solver(study, ""), draws=False)
    assert launches(study) == summary(released_run)["solves"] - SET_UP - members
    assert (coefficients(study) == coefficients(released_run)).all()
    assert summary(study)["history"] == summary(released_run)["history"]


def test_a_run_that_fitted_flagged_values_under_the_release_goes_on_without_them(release, study):
    name = "a\rb.csv"  # which split its rows of predictions.csv
    (study / name).write_text("y,Ux,Uy,flags,error\n0.1,0.86,0,0,9\n0.8,1.1,0,1,9\n")
    edit(study / "study.toml", '"probes.csv"', '"a\\rb.csv"\nrelative_error = 0.01')
    edit(study / "study.toml", "max_iterations = 2", "max_iterations = 1")
    script = "from dafoam_bc import Study; Study.from_file('study.toml').run()"
    subprocess.run(
        [sys.executable, "-c", script], cwd=study, env=os.environ | release, capture_output=True
    )
    before = summary(study)
    cli("report", "run", cwd=study)
    assert "is left as it is" in cli("check", cwd=study, code=2)
    assert summary(study) == before
    edit(study / "study.toml", "max_iterations = 1", "max_iterations = 2")
    output = cli("run", cwd=study)
    assert READ_OTHERWISE in output and "Left out 1 row marked by 'flags'" in output
    assert (before["observations"], summary(study)["observations"]) == (4, 2)
    assert summary(study)["status"] == "finished"


@pytest.mark.parametrize("padding", ["", "0"])
def test_a_run_of_the_latest_release_opens_and_resumes_or_drops_the_padding_that_it_fitted(
    latest_release, study, padding
):
    rows = f"y,Ux,Uz,sigma\n0.1,0.86,{padding},0.004\n0.8,1.105,{padding},0.004\n"
    (study / "probes.csv").write_text(rows)
    cli("run", cwd=linearising(study), env=latest_release, draws=False)
    before = summary(study)
    assert not (study / "run/measurements.npz").exists()  # so it was the release that ran
    assert "already finished" in cli("run", cwd=study, draws=False)
    append(study / "study.toml", "solved_samples = 2")
    output = cli("run", cwd=study, draws=False)
    after = summary(study)
    assert (after["observations"], after["solved_samples"]["solved"]) == (2, 2)
    assert after["converged"] and after["misfit"]["posterior"] < 1
    if padding:
        assert before["observations"] == 4 and READ_OTHERWISE in output
        assert after["history"][0]["misfit_of_mean"] < 0.2 * after["misfit"]["baseline"]
    else:
        assert "Resuming after" in output and after["history"] == before["history"]


@pytest.fixture(scope="module")
def proposed(later_release, step_case, tmp_path_factory):
    """What that release's `init` wrote for the step: modes, a stress, an inflow and quantities."""
    folder = tmp_path_factory.mktemp("proposed")
    truth = Case(step_case.folder.with_name("truth"), folder, step_case.foam)
    x, y = truth.mesh.centres.T[:2]
    # No pressure and no row twice, as those now read otherwise.
    near = np.flatnonzero((x > 0) & (x < 12) & (y < 1.5))
    cells = np.random.default_rng(0).choice(near, 40, replace=False)
    columns = x, y, *truth.values("U").T[:2]
    write(folder / "probes.csv", "x,y,Ux,Uy,sigma", *(each[cells] for each in columns), 0.005)
    cli("init", step_case.folder, "--observations", "probes.csv", cwd=folder, env=later_release)
    edit(folder / "study.toml", "members = 200", "members = 30")
    assert "mesh_error" not in (folder / "study.toml").read_text()
    return folder


@pytest.fixture(scope="module")
def released_fit(later_release, proposed, tmp_path_factory):
    folder = shutil.copytree(proposed, tmp_path_factory.mktemp("fit") / "study")
    cli("run", cwd=folder, env=later_release, draws=False)
    assert "linearisation" in summary(folder) and summary(folder)["iterations"] > 1
    return folder


def assert_same_fit(old, new):
    """The predictions, and their spread, agree to a tenth of a sigma."""
    before, after = (read_predictions(each / "run/predictions.csv") for each in (old, new))
    for key in ("baseline", "posterior", "std"):
        assert np.abs((after[key] - before[key]) / before["sigma"]).max() < 0.1, key
    for name, answer in summary(old)["quantities"].items():
        ours = summary(new)["quantities"][name]
        shift = ours["baseline"] - answer["baseline"] if name == "pressure drop" else 0  # its 2k/3
        expected = pytest.approx(answer["posterior"] + shift, abs=0.1 * answer["std"])
        assert ours["posterior"] == expected


def test_a_gauss_newton_run_that_a_release_finished_opens_is_a_source_and_gains_a_quantity(
    released_fit, tmp_path, foam
):
    study = shutil.copytree(released_fit, tmp_path / "study", symlinks=True)
    assert "already finished" in cli("run", cwd=study)
    assert "finished" in cli("status", "run", cwd=study).lower()
    assert "reattachment" in (study / "run/report.html").read_text()
    assert summary(study) == summary(released_fit)

    (learnt,) = load_sources([study / "run"], foam)
    assert not (study / "run/correction.npz").exists()

    append(study / "study.toml", '[[quantities]]\nname = "outflow"\nkind = "flow-rate"')
    cli("run", cwd=study, draws=False)
    assert summary(study)["quantities"]["outflow"]["std"] > 0
    assert summary(study)["solves"] == summary(released_fit)["solves"]
    assert_same_fit(released_fit, study)
    ours, theirs = (
        pooled_from(each).mean for each in ([learnt], load_sources([study / "run"], foam))
    )
    assert np.linalg.norm(ours - theirs) < 0.1 * np.linalg.norm(theirs)


def test_a_gauss_newton_run_that_was_killed_under_a_release_ends_as_it_would_have(
    later_release, proposed, released_fit, tmp_path
):
    study = shutil.copytree(proposed, tmp_path / "study")
    in_second_step = f"grep -qs '\"iteration\": 1' {study}/run/summary.json"
    env = wrapped_solver(study, f"if {in_second_step}; then touch {study}/held; exec yes; fi")
    process = start("run", cwd=study, env=later_release | env)
    wait_until((study / "held").exists)
    kill(process, study)
    assert "interrupted" in cli("status", "run", cwd=study)
    cli("report", "run", cwd=study)
    assert "Resuming after iteration 1" in cli("run", cwd=study, draws=False)
    assert_same_fit(released_fit, study)


def test_a_study_with_a_source_and_no_share_predicts_what_it_did(
    latest_release, channel_cases, tmp_path
):
    source = linearising(channel_study(channel_cases, tmp_path / "source"))
    cli("run", cwd=source, draws=False)
    assert (source / "run/sensitivities.npz").exists()
    text = (source / "study.toml").read_text().replace("[observations]", "[validation]")
    for name, env in (("old", latest_release), ("new", {})):
        folder = channel_study(channel_cases, tmp_path / name)
        (folder / "study.toml").write_text(f'{text}\n[transfer]\nruns = ["{source}/run"]\n')
        cli("run", cwd=folder, env=env, draws=False)
    old, new = (
        read_predictions(tmp_path / name / "run/predictions.csv") for name in ("old", "new")
    )
    for key in ("posterior", "std"):
        np.testing.assert_allclose(new[key], old[key], rtol=1e-6)

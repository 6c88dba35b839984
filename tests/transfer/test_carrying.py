"""`init --from` and what follows it, on the channel."""

import json
import re
import shutil
import tomllib

import numpy as np
import pytest

from benchmarks.common import edit
from dafoam_bc import Study
from dafoam_bc.files import digest
from dafoam_bc.foam.case.case import Case
from dafoam_bc.store.predictions import read_predictions
from dafoam_bc.transfer.carrying import load_sources
from dafoam_bc.unknowns.transfer.source import read_sources
from tests.helpers import append, cli, summary, wrapped_solver
from tests.unknowns.transfer.made_up import pooled_from

pytestmark = pytest.mark.xdist_group("transfer")


def contents(folder):
    return {path: digest(path) for path in folder.rglob("*") if path.is_file()}


def codes(folder):
    return [each["code"] for each in summary(folder)["warnings"]]


def posterior(folder, foam):
    return Case(folder / "run/posterior", folder, foam)


@pytest.fixture(scope="module")
def predicted(measured, tmp_path_factory):
    """The same channel, from that run alone, with its probes held out; and what was printed."""
    folder, before = tmp_path_factory.mktemp("predicted"), contents(measured)
    output = cli("init", measured / "case", "--from", measured / "run", cwd=folder)
    append(folder / "study.toml", f'[validation]\nfile = "{measured}/probes.csv"')
    output += cli("check", cwd=folder) + cli("run", cwd=folder)
    assert contents(measured) == before
    return folder, output


def test_with_no_measurement_it_predicts_with_bands(predicted, measured, foam):
    folder, output = predicted
    found = summary(folder)
    assert "The study is ready" in output and "Predicted with no measurement" in output
    assert (found["observations"], found["misfit"], found["warnings"]) == (0, {}, [])
    assert found["solves"] <= 7
    assert found["held_out"]["posterior"] < 0.6 * found["held_out"]["baseline"]
    assert found["held_out"]["within_90_percent_band"] == 1
    assert [each["name"] for each in found["transfer"]["sources"]] == [measured.name]
    ours, fitted = posterior(folder, foam), posterior(measured, foam)
    assert ours.values("UStd")[:, 0].mean() > fitted.values("UStd")[:, 0].mean()
    assert 0 < ours.values("uninformed").min() < 0.5 < ours.values("uninformed").max() <= 1
    page = (folder / "run/report.html").read_text()
    assert "What the sources leave unknown" in page and "Misfit of held-out values" in page
    assert "no measurement" in cli("status", "run", cwd=folder)
    assert "already finished" in cli("run", cwd=folder, draws=False)


def test_one_small_file_does_without_its_run_and_case(predicted, measured, tmp_path, foam):
    shutil.copyfile(measured / "run/correction.npz", tmp_path / "sent")
    assert (tmp_path / "sent").stat().st_size < 200_000
    assert str(measured.parent).encode("utf-32-le") not in (tmp_path / "sent").read_bytes()
    table = tomllib.loads((predicted[0] / "study.toml").read_text())
    del table["validation"], table["observations"]["mesh_error"]
    whole = tmp_path / "whole"
    Study.from_dict(table | {"transfer": table["transfer"] | {"share": "state"}}, whole).run()
    table["transfer"]["runs"] = ["sent", "sent"]
    table["inversion"]["solved_samples"] = 3
    found = Study.from_dict(table, tmp_path).run()
    assert len(found["transfer"]["sources"]) == 1
    assert found["solved_samples"]["within_90_percent_band"] > 0.5
    ours, theirs = (posterior(each, foam).values("U") for each in (tmp_path, whole))
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
    assert len(read_predictions(tmp_path / "run/predictions.csv")["use"]) == 0


def test_a_prediction_that_failed_resumes_and_notices_another_source(predicted, measured, tmp_path):
    shutil.copytree(measured / "run", tmp_path / "source", symlinks=True)
    text = (predicted[0] / "study.toml").read_text()
    (tmp_path / "study.toml").write_text(text.replace(f"{measured}/run", "source"))
    fails = wrapped_solver(tmp_path, f"[ ! -e {tmp_path}/run/work/solves/baseline.npz ] || exit 1")
    cli("run", cwd=tmp_path, env=fails, code=1)
    (tmp_path / "source").rename(tmp_path / "moved")
    assert "if it was moved, give its new place" in cli("run", cwd=tmp_path, code=2)
    edit(tmp_path / "study.toml", '"source"', '"moved"')
    cli("run", cwd=tmp_path, draws=False)
    for key in ("posterior", "std"):
        ours, theirs = (
            read_predictions(each / "run/predictions.csv")[key] for each in (tmp_path, predicted[0])
        )
        np.testing.assert_allclose(ours, theirs, rtol=0.01)

    (tmp_path / "moved/correction.npz").write_bytes(b"PK")
    assert "damaged" in cli("run", "--restart", cwd=tmp_path, code=2)
    (tmp_path / "moved/correction.npz").unlink()
    assert "Changed: [transfer]" in cli("run", cwd=tmp_path, code=2)
    assert summary(tmp_path)["status"] == "finished"


def test_an_ensemble_predicts_from_one_round_of_solves(predicted, measured, tmp_path):
    (tmp_path / "study.toml").write_text(
        f'case = "{measured}/case"\noutput = "run"\ntransfer.runs = "{measured}/study.toml"\n'
        f"prior = {{ sigma = 0.1, length_scales = 0.25, wall_layer = 0.01 }}\n"
        f'validation.file = "{measured}/probes.csv"\ninversion.members = 6\nexecution.tune = false'
    )
    cli("run", cwd=tmp_path, draws=False)
    found = summary(tmp_path)
    assert (found["iterations"], found["history"][0]["good"], codes(tmp_path)) == (0, 6, [])
    assert found["held_out"]["posterior"] < 0.8 * found["held_out"]["baseline"]


def test_probes_are_suggested_before_a_prediction_and_after(predicted, tmp_path):
    shutil.copytree(predicted[0], tmp_path / "after", symlinks=True)
    (tmp_path / "before").mkdir()
    shutil.copy(predicted[0] / "study.toml", tmp_path / "before")
    outputs = [cli("suggest", "--count", 2, cwd=tmp_path / name) for name in ("before", "after")]
    before, after = (float(each.split("measurement, is ")[1].split(".\n")[0]) for each in outputs)
    # They differ by a quarter, being linearised about the baseline and about the prediction.
    assert before == pytest.approx(after, rel=0.3)


@pytest.fixture(scope="module")
def second(measured, tmp_path_factory):
    """Two other probes in the channel, fitted from that run's correction."""
    folder = tmp_path_factory.mktemp("second")
    (folder / "probes.csv").write_text("y,Ux,sigma\n0.05,0.76,0.004\n0.6,1.07,0.004\n")
    flags = "--observations", "probes.csv", "--from", measured / "run"
    cli("init", measured / "case", *flags, cwd=folder)
    cli("run", cwd=folder, draws=False)
    return folder


def test_a_fit_starts_from_what_was_learnt_and_hands_on_each_source_once(
    second, measured, tmp_path
):
    found = summary(second)
    assert found["transfer"]["misfit"] < 0.7 * found["misfit"]["baseline"]
    assert found["misfit"]["posterior"] < 1
    assert [each.values for each in read_sources(second / "run/correction.npz")] == [2, 4]

    flags = "--from", second / "run", "--from", measured / "run"
    assert "twice, and count once" in cli("init", measured / "case", *flags, cwd=tmp_path)
    output = cli("run", cwd=tmp_path)
    sources = summary(tmp_path)["transfer"]["sources"]
    assert [each["from_others"] < each["baseline"] for each in sources] == [True, True]
    assert (
        "helped 2 of 2" in output and "helped 2 of 2" in (tmp_path / "run/report.html").read_text()
    )


def test_a_source_says_the_same_whatever_its_run_began_from(second, measured, tmp_path):
    cli("init", measured / "case", "--observations", second / "probes.csv", cwd=tmp_path)
    cli("run", cwd=tmp_path, draws=False)
    alone, carried = (read_sources(each / "run/correction.npz")[0] for each in (tmp_path, second))
    ours, theirs = (pooled_from([each]).mean for each in (alone, carried))
    assert np.linalg.norm(ours - theirs) < 0.2 * np.linalg.norm(theirs)


def test_a_run_without_its_file_or_its_case_is_learnt_from_anew(measured, tmp_path, foam):
    source = shutil.copytree(measured / "run", tmp_path / "moved", symlinks=True)
    (source / "correction.npz").unlink()
    edit(source / "summary.json", str(measured), "/gone/tunnel")
    before = contents(source)
    (anew,), (written,) = load_sources([source], foam), load_sources([measured / "run"], foam)
    assert contents(source) == before
    assert (anew.name, anew.identity) == ("tunnel", written.identity)
    np.testing.assert_allclose(pooled_from([anew]).mean, pooled_from([written]).mean, atol=1e-3)

    shutil.rmtree(source / "work")
    output = cli("init", measured / "case", "--from", source, cwd=tmp_path, code=2)
    assert "none can be made without its work/case. Run its study again" in output


def test_the_same_measurements_as_source_and_as_data_are_warned_of(measured, tmp_path):
    flags = "--observations", measured / "probes.csv", "--from", measured / "run"
    cli("init", measured / "case", *flags, cwd=tmp_path)
    assert "count twice" in cli("check", cwd=tmp_path)


def test_each_unfit_source_is_refused_with_its_cure(measured, predicted, finished, tmp_path):
    stopped = shutil.copytree(measured / "run", tmp_path / "stopped", symlinks=True)
    stored = json.loads((stopped / "summary.json").read_text())
    (stopped / "summary.json").write_text(json.dumps(stored | {"status": "running"}))
    expected = {
        finished / "run": 'was fitted by enrml, .* inversion.method = "gauss-newton"',
        predicted[0] / "run": "had no measurements, .* Give the runs that it was predicted from",
        stopped: "is interrupted, and not finished. Resume it",
        measured: f"holds no run. Did you mean {measured}/run",
        measured / "probes.csv": "is not a correction",
        tmp_path / "nowhere": "does not exist",
    }
    flags = [word for path in expected for word in ("--from", path)]
    lines = cli("init", measured / "case", *flags, cwd=tmp_path, code=2).splitlines()
    for line, (path, message) in zip(lines, expected.items(), strict=True):
        assert re.search(f"{path} {message}", line)
    assert [each.name for each in tmp_path.iterdir()] == ["stopped"]


def test_a_study_never_writes_into_its_source(measured, tmp_path):
    source = shutil.copytree(measured / "run", tmp_path / "run", symlinks=True)
    before = contents(source)
    assert "inside the source" in cli("init", measured / "case", "--from", ".", cwd=source, code=2)
    cli("init", measured / "case", "--from", "run", cwd=tmp_path)
    edit(tmp_path / "study.toml", 'output = "run-2"', 'output = "run"')
    assert "own output folder" in cli("run", "--restart", cwd=tmp_path, code=2)
    assert contents(source) == before


def test_an_unlike_flow_with_another_model_is_warned_of_and_gets_the_whole_prior(
    measured, predicted, step_case, tmp_path
):
    output = cli("init", step_case.folder, "--from", measured / "run", cwd=tmp_path)
    assert f"This case uses kEpsilon, and {measured.name} used SpalartAllmaras" in output
    assert "[uninformed]" in output and "[unlike-flow]" in output
    unlike, like = (
        tomllib.loads((each / "study.toml").read_text()) for each in (tmp_path, predicted[0])
    )
    assert (unlike["prior"]["sigma"], unlike["stress"]["sigma"]) == (0.5, 0.2)
    assert like["prior"]["sigma"] < 0.5
    assert "inflow" not in unlike

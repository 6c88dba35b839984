"""A campaign of the channel, from `campaign` to its report, and on any number of workers."""

import csv
import json
import shutil
import signal

import numpy as np
import pytest
from scipy.stats import norm, weibull_min
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

from benchmarks.common import edit
from dafoam_bc.foam.case.case import Case
from dafoam_bc.results.samples import read_samples
from dafoam_bc.store.predictions import read_predictions
from dafoam_bc.unknowns.joint import Unknowns
from tests.campaign.conftest import MEASURED, SPEEDS, WINDS, join, probes_of, true_speeds
from tests.helpers import (
    MPIRUN,
    append,
    cli,
    kill,
    launches,
    processes_in,
    start,
    summary,
    wait_until,
    wrapped_solver,
)

pytestmark = pytest.mark.xdist_group("campaign")
DRAG = "=drag"


def of(folder, name=""):
    return json.loads((folder / "campaign" / name / "summary.json").read_text())


def rows_of(path):
    with path.open() as stream:
        return list(csv.DictReader(stream))


def assert_same(ours, theirs, names=SPEEDS):
    for name in names:
        for file in ("samples.csv", "predictions.csv", "points.csv"):
            texts = [(each / "campaign" / name / file).read_text() for each in (ours, theirs)]
            assert texts[0] == texts[1], (name, file)


def test_every_case_is_an_ordinary_run_and_the_unmeasured_one_follows_the_measured(
    campaign, solved_channels
):
    folder, output = campaign
    assert "The campaign is ready to run" in output and "Finished: " in output
    assert [(each["name"], each["status"]) for each in of(folder)["cases"]] == [
        (name, "finished") for name in SPEEDS
    ]
    assert [of(folder, name)["observations"] for name in SPEEDS] == [4, 0, 4]
    assert "Finished after" in cli("status", "campaign/slow", cwd=folder)
    assert not list(folder.glob("*/run"))

    points = rows_of(folder / "campaign/medium/points.csv")
    for point, true in zip(
        points, true_speeds(solved_channels, "medium", [0.05, 0.9]), strict=True
    ):
        before, after = (abs(float(point[key]) - true) for key in ("Ux_baseline", "Ux_mean"))
        assert after < 2 * float(point["Ux_std"]) < before and after < 0.3 * before
    assert "inflow" in of(folder, "slow") and "inflow" not in of(folder, "medium")


def test_each_measured_case_is_predicted_from_the_other_alone(campaign):
    folder, output = campaign
    for case in (each for each in of(folder)["cases"] if each["observations"]):
        assert case["misfit"] < 1 and case["from_others"]["misfit"] < 0.5 * case["baseline_misfit"]
        assert case["nearest"][0] in MEASURED and case["nearest"][1] > 0.5
    assert "predicted from the others alone" in output


def test_a_case_that_went_on_with_another_prior_is_still_the_solution_of_its_coefficients(
    campaign, foam
):
    run = campaign[0] / "campaign/fast"
    posterior, baseline = (Case(each, run, foam) for each in (run / "posterior", run / "work/case"))
    unknowns = Unknowns.open(run / "prior.npz", baseline.values("nut"))
    nut = unknowns.nut_values(np.load(run / "ensemble.npz")["estimate"])
    np.testing.assert_allclose(posterior.values("nut"), nut, rtol=1e-10)
    assert of(campaign[0], "fast")["linearisation"]["mismatch"] < 0.1


def test_a_difference_has_the_bar_of_the_joint_samples(campaign):
    folder = campaign[0]
    rows = rows_of(folder / "campaign/differences.csv")
    assert list(rows[0])[:6] == ["quantity", "case", "reference", "baseline", "posterior", "std"]
    assert [(each["quantity"], each["case"], each["reference"]) for each in rows] == [
        ("'=drag", "medium", "slow"),
        ("'=drag", "fast", "slow"),
        ("'=drag", "fast", "medium"),
    ]
    for row in rows:
        names = row["case"], row["reference"]
        ours, theirs = (of(folder, name)["quantities"][DRAG] for name in names)
        samples = [read_samples(folder / "campaign" / name / "samples.csv") for name in names]
        gap, std = float(row["posterior"]), float(row["std"])
        assert gap == pytest.approx(ours["posterior"] - theirs["posterior"])
        assert std == pytest.approx(np.std(samples[0] - samples[1], ddof=1))
        assert std < np.hypot(ours["std"], theirs["std"])
        assert float(row["chance"]) == pytest.approx(norm.cdf(abs(gap) / std))


def test_the_rose_sums_each_winds_weibull_distribution(campaign):
    folder = campaign[0] / "campaign"
    found = rows_of(folder / "points.csv")
    assert [each["label"] for each in found] == ["<b>door</b>", "'=roof"]
    for number, row in enumerate(found):
        for column, own in (("share_baseline", "speed_baseline"), ("share_mean", "speed_mean")):
            expected = sum(
                weight * weibull_min(shape, scale=scale).sf(1.2 * speed / float(point[own]))
                for name, (weight, scale, shape, speed) in WINDS.items()
                for point in [rows_of(folder / name / "points.csv")[number]]
            )
            assert float(row[column]) == pytest.approx(expected, rel=2e-3)
        low, mean, high = (float(row[f"share_{each}"]) for each in ("low", "mean", "high"))
        assert low < mean < high
        assert high - low == pytest.approx(2 * 1.645 * float(row["share_std"]), rel=0.3)

    reader = vtkXMLPolyDataReader()
    reader.SetFileName(folder / "maps/plan.vtp")
    reader.Update()
    on_map = vtk_to_numpy(reader.GetOutput().GetCellData().GetArray("share_mean"))
    assert on_map.min() < 1e-3 and on_map.max() == pytest.approx(mean, rel=0.03)


def test_the_report_has_its_figures_and_keeps_names_as_text(campaign):
    folder = campaign[0] / "campaign"
    page = (folder / "report.html").read_text()
    assert "&lt;b&gt;door" in page and "<b>door" not in page
    assert "medium less slow" in page and 'href="./fast/report.html"' in page
    assert {each.stem for each in folder.glob("figures/*")} == {
        "map_plan",
        "quantities",
        "from_others",
    }
    assert all((folder / name / "report.html").exists() for name in SPEEDS)


def test_on_mpi_ranks_cases_run_side_by_side_with_one_workers_result(campaign, studies):
    env = wrapped_solver(studies, f"echo $PPID >> {studies}/parents")
    output = cli("run", cwd=join(studies, *SPEEDS), before=[*MPIRUN, "2"], env=env)
    assert output.count("Finished: ") == 1 and "[fast] Iteration 1" in output
    assert len(set((studies / "parents").read_text().split())) == 2
    assert_same(studies, campaign[0])


def test_it_resumes_after_a_stop_and_a_kill_in_either_stage_with_the_same_result(campaign, studies):
    join(studies, *SPEEDS)
    hold = f"[ -e {studies}/campaign/slow/$WHEN ] && touch {studies}/held && exec yes"
    for when, way in (("state.npz", signal.SIGTERM), ("membership.json", signal.SIGKILL)):
        process = start("run", cwd=studies, env=wrapped_solver(studies, hold) | {"WHEN": when})
        wait_until((studies / "held").exists)
        assert ": running" in cli("status", "campaign.toml", cwd=studies)
        if way == signal.SIGKILL:
            kill(process, studies)
            assert "`dafoam-bc run` resumes it" in cli("status", "campaign", cwd=studies)
        else:
            process.send_signal(way)
            assert "Stopped by SIGTERM" in process.communicate(timeout=60)[0]
            assert not processes_in(studies) and of(studies)["status"] == "stopped"
        (studies / "held").unlink()
    cli("run", cwd=studies, draws=False)
    assert_same(studies, campaign[0])


def test_a_new_case_solves_only_what_it_changes(campaign, studies, solved_channels):
    cli("run", cwd=join(studies, "slow", "fast"), draws=False)
    assert "nothing to solve" in cli("run", cwd=studies, draws=False)
    env = wrapped_solver(studies, f"echo $PWD >> {studies}/places")
    cli("run", cwd=join(studies, "medium", "slow", "fast"), env=env, draws=False)
    assert all("/medium/" in each for each in (studies / "places").read_text().split())
    assert_same(studies, campaign[0])

    # Measurements of its own inform the others, which go on from the flows that they have.
    before = {name: of(studies, name) for name in SPEEDS}
    text = (studies / "fast/study.toml").read_text().replace("2.0", "1.5")
    (studies / "medium/more.csv").write_text(probes_of(solved_channels, "medium"))
    (studies / "medium/study.toml").write_text(
        text.replace("/fast", "/medium").replace("../probes.csv", "more.csv")
    )
    assert "To start one case anew, delete its folder" in cli("run", cwd=studies, code=2)
    shutil.rmtree(studies / "campaign/medium")
    cli("run", cwd=studies, draws=False)
    for name in MEASURED:
        now = of(studies, name)
        assert 0 < now["solves"] - before[name]["solves"] <= 3
        assert now["quantities"][DRAG]["posterior"] != before[name]["quantities"][DRAG]["posterior"]
        assert [each["name"] for each in now["transfer"]["sources"]][-1] == "medium"


def test_a_case_that_fails_is_named_and_the_others_finish(campaign, studies):
    fails = wrapped_solver(studies, "case $PWD in */fast/work/members/*) exit 1;; esac")
    output = cli("run", cwd=join(studies, *SPEEDS), env=fails, code=1, draws=False)
    assert "The case fast failed" in output and "work is kept" in output
    assert [each["status"] for each in of(studies)["cases"]] == ["finished", "finished", "failed"]
    assert len(rows_of(studies / "campaign/differences.csv")) == 1
    assert not (studies / "campaign/points.csv").exists()
    cli("report", "campaign.toml", cwd=studies)
    assert "this campaign is failed" in (studies / "campaign/report.html").read_text()

    output = cli("run", cwd=studies, draws=False)
    assert "Fitting each case alone: fast." in output
    for name in SPEEDS:
        ours, theirs = (of(each, name)["quantities"][DRAG] for each in (studies, campaign[0]))
        assert ours["posterior"] == pytest.approx(theirs["posterior"], abs=0.3 * theirs["std"])


def test_a_campaign_is_a_source_and_says_what_it_said_of_its_own_case(
    campaign, studies, solved_channels
):
    folder = campaign[0]
    (studies / "unseen.csv").write_text(probes_of(solved_channels, "medium"))
    case = of(folder, "medium")["settings"]["case"]
    found = {}
    for share in ("all", "state"):
        (own := studies / share).mkdir()
        cli("init", case, "--from", folder / "campaign.toml", cwd=own)
        edit(own / "study.toml", 'share = "all"', f'share = "{share}"')
        append(own / "study.toml", '[validation]\nfile = "../unseen.csv"')
        append(own / "study.toml", '[[points]]\nfile = "../places.csv"')
        cli("run", cwd=own, draws=False)
        assert [each["name"] for each in summary(own)["transfer"]["sources"]] == list(MEASURED)
        found[share] = read_predictions(own / "run/predictions.csv")
        assert summary(own)["held_out"]["posterior"] < 0.5 * summary(own)["held_out"]["baseline"]
    assert found["all"]["std"].mean() < 0.8 * found["state"]["std"].mean()
    ours, theirs = (
        rows_of(e / "points.csv")[0] for e in (studies / "all/run", folder / "campaign/medium")
    )
    assert float(ours["Ux_mean"]) == pytest.approx(
        float(theirs["Ux_mean"]), abs=float(ours["Ux_std"]) / 2
    )


def test_a_studys_sources_join_the_campaign_and_count_once(campaign, studies):
    held = campaign[0] / "campaign"
    append(studies / "medium/study.toml", f'[transfer]\nruns = ["{held}"]')
    env = wrapped_solver(studies, "")
    cli("run", cwd=join(studies, "slow", "medium"), env=env, draws=False)
    assert [each["name"] for each in of(studies, "medium")["transfer"]["sources"]] == list(MEASURED)
    assert launches(studies) == of(studies)["solves"]
    for name in ("slow", "medium"):
        ours, theirs = (of(each, name)["quantities"][DRAG] for each in (studies, campaign[0]))
        assert ours == theirs

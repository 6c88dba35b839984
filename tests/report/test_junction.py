"""A rig's job: a duct with a branch, taps on all its walls, and values that are held out."""

import html
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import pearsonr

from dafoam_bc.errors import InputError
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.report import page, walls
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.tables import further_tables, leading_tables, shared_errors
from dafoam_bc.report.taps import at_taps, rows_of_taps
from dafoam_bc.report.wording import against_kriging, what_the_bars_cover
from dafoam_bc.store.predictions import HELD_OUT
from dafoam_bc.store.summary import SharedErrorRow
from tests.foam import ducts
from tests.helpers import cli

pytestmark = pytest.mark.xdist_group("junction")
DENSITY = 1000
CORNERS = [(x, y) for y in (0, 0.5) for x in (0, 1, 1.5, 3)] + [(1, 2), (1.5, 2)]
VERTICES = " ".join(f"({x} {y} {z})" for z in (0, 0.1) for x, y in CORNERS)
MESH = f"""vertices ({VERTICES});
    blocks (hex (0 1 5 4 10 11 15 14) (8 6 1) simpleGrading (1 1 1)
        hex (1 2 6 5 11 12 16 15) (6 6 1) simpleGrading (1 1 1)
        hex (2 3 7 6 12 13 17 16) (10 6 1) simpleGrading (1 1 1)
        hex (5 6 9 8 15 16 19 18) (6 10 1) simpleGrading (1 1 1));
    defaultPatch {{ name sides; type empty; }}
    boundary (inlet {{ type patch; faces ((0 4 14 10)); }}
    outlet {{ type patch; faces ((8 9 19 18)); }}
    floor {{ type wall; faces ((0 1 11 10) (1 2 12 11) (2 3 13 12)); }}
    roof {{ type wall; faces ((4 5 15 14) (6 7 17 16) (5 8 18 15) (6 9 19 16) (3 7 17 13)); }});"""
TAPS = [(0.5, 0), (2, 0), (0.4, 0.5), (2.2, 0.5), (1, 1.2), (1.5, 1.5), (3, 0.2)]
UNSEEN = [(0.2, 0), (1.2, 0), (1, 1.7), (1.5, 1)]
STUDY = f"""\
case = "case"
output = "run"
[prior]
kernel = "local"
sigma = 0.3
[inflow]
[discrepancy]
[observations]
file = "taps.csv"
density = {DENSITY}
[[validation.files]]
file = "unseen.csv"
[[validation.files]]
file = "friction.csv"
[[quantities]]
name = "drag"
kind = "force"
patch = "floor"
[[quantities]]
name = "<b>drop"
kind = "pressure-drop"
[inversion]
method = "gauss-newton"
members = 20
max_iterations = 1
[execution]
workers = 1
"""


@pytest.fixture(scope="module")
def job(foam, tmp_path_factory):
    """Its folder, and what `run` printed."""
    folder = tmp_path_factory.mktemp("junction")
    case = ducts.solved(folder / "case", foam, files={"system/blockMeshDict": MESH})
    files = {"taps": (TAPS, "p_wall"), "unseen": (UNSEEN, "p_wall"), "friction": (TAPS[:2], "tau")}
    for name, (spots, kind) in files.items():
        places = Measurements.at([(x, y, 0.05) for x, y in spots], kind)
        values = 1.1 * DENSITY * Prober(case).operator(places)(case.flow)
        rows = (f"{x},{y},{value},60\n" for (x, y), value in zip(spots, values, strict=True))
        (folder / f"{name}.csv").write_text(f"x,y,{kind} [Pa],sigma\n" + "".join(rows))
    (folder / "study.toml").write_text(STUDY)
    return folder, cli("run", cwd=folder, draws=False)


@pytest.fixture
def run(job):
    return StoredRun.read(job[0] / "run")


def changed(run, **fields):
    return replace(run, summary=run.summary.model_copy(update=fields))


def test_each_kind_that_is_held_out_is_scored_as_the_table_of_predictions_has_it(run):
    kinds = run.summary.held_out.kinds
    assert {kind: each.count for kind, each in kinds.items()} == {"p_wall": 4, "tau": 2}
    assert kinds["tau"].posterior.correlation is None
    rows = (run.probes["use"] == HELD_OUT) & (run.probes["quantity"] == "p_wall")
    own = {name: column[rows] for name, column in run.probes.items()}
    bands = {"baseline": (own["baseline"], 0), "posterior": (own["mean"], own["std"])}
    for (flow, (middle, std)), cells in zip(
        bands.items(), leading_tables(run)[0].rows, strict=False
    ):
        errors = own[flow] - own["measured"]
        expected = {
            "rmse": np.linalg.norm(errors) / 2,
            "bias": errors.sum() / 4,
            "correlation": pearsonr(own[flow], own["measured"]).statistic,
            "inside": np.mean(abs(middle - own["measured"]) < 1.645 * np.hypot(std, own["sigma"])),
        }
        assert getattr(kinds["p_wall"], flow).model_dump() == pytest.approx(expected)
        in_pascals = [DENSITY * expected["rmse"], DENSITY * expected["bias"]]
        assert list(map(float, cells[3:5])) == pytest.approx(in_pascals, rel=0.05)


def test_a_summary_without_those_scores_gets_them_from_the_table(job, run):
    earlier = changed(run, held_out=run.summary.held_out.model_copy(update={"kinds": {}}))
    again = StoredRun.for_tables(earlier.summary, job[0] / "run")
    assert leading_tables(again) == leading_tables(run) != leading_tables(earlier)


def test_the_terminal_has_the_pages_tables_with_the_held_out_values_first(job, monkeypatch):
    folder, printed = job
    monkeypatch.setattr(page, "figures_of", lambda _: [])
    text = page.write_report(folder / "run").read_text()
    assert "<b>drop" not in text
    top = text[: text.index("</section>")]
    cells = [html.unescape(each) for each in re.findall(r"<td>(?:<b>)?([^<]+)", top)]
    assert cells[0] == "Wall pressure, in Pa"
    assert re.search(r"\s.*?".join(map(re.escape, cells)), printed, re.DOTALL)
    assert not re.search(r"\de[+-]\d", printed + top)


@pytest.mark.parametrize(
    ("guesses", "places", "leading"),
    [(1, [], ["<b>drop"]), (2, [], ["drag", "<b>drop"]), (2, [{"file": "doors.csv"}], [])],
)
def test_a_guessed_quantity_leads_only_if_nothing_was_asked_for(run, guesses, places, leading):
    answers = {
        name: answer.model_copy(update={"guessed": number < guesses})
        for number, (name, answer) in enumerate(run.summary.quantities.items())
    }
    run = changed(run, quantities=answers, held_out=None, settings={"points": places})
    first, later = (
        [
            name
            for table in tables
            for row in table.rows
            if (name := row[0].split(",")[0]) in answers
        ]
        for tables in (leading_tables(run), further_tables(run))
    )
    assert first == leading
    assert sorted(first + later) == sorted(answers)


def test_every_tap_is_drawn_once_and_beside_its_own_prediction(run):
    panels = {axes.get_title(): axes for axes in walls.along_walls(run).axes[::2]}
    assert {title.removeprefix("pressure on ") for title in panels} == {
        "floor, facing +y, at y = 0", "roof, facing -y, at y = 0.5",
        "roof, facing +x", "roof, facing -x",
    }  # fmt: skip
    drawn = []
    for axes in panels.values():
        curve = axes.lines[1].get_xydata()
        curve = curve[np.argsort(curve[:, 0])][: np.isfinite(curve[:, 0]).sum()]
        for at, value in np.vstack([each[0].get_xydata() for each in axes.containers]):
            drawn.append((value, value - np.interp(at, *curve.T)))
    own = {
        key: DENSITY * run.probes[key][walls.on_curves(run)] for key in ("measured", "posterior")
    }
    expected = sorted(zip(own["measured"], own["measured"] - own["posterior"], strict=True))
    assert len(drawn) == len(TAPS + UNSEEN)
    assert np.array(sorted(drawn)) == pytest.approx(np.array(expected), abs=15)

    (row,) = rows_of_taps(run)
    assert run.probes["quantity"][row.values].tolist() == ["tau", "tau"]
    assert at_taps(run).axes[0].get_title() == "friction.csv"


@pytest.mark.parametrize(
    ("wall", "gap"), [("roof, facing -y, at y = 0.5", (1, 1.5)), ("roof, facing -x", (0.5, 0.5))]
)
def test_no_curve_or_band_crosses_an_opening_or_leaps_to_another_wall(run, wall, gap):
    """Most of the fluid moves along y, where the dead end and the branch both face -x."""
    panels = walls.along_walls(run).axes
    pressure, friction = (axes for axes in panels if axes.get_title().endswith(wall))
    for axes in (pressure, friction):
        curves = [np.ma.masked_invalid(line.get_xdata()) for line in axes.lines[:2]]
        pieces = [x[part] for x in curves for part in np.ma.clump_unmasked(x)]
        pieces += [path.vertices[:, 0] for path in axes.collections[0].get_paths()]
        sides = sorted((x.max() < gap[0], x.min() > gap[1]) for x in pieces)
        assert sides == 3 * [(False, True)] + 3 * [(True, False)]


def test_a_view_that_marks_no_openings_has_them_found_from_its_spacing(job, run, tmp_path):
    for name in ("summary.json", "predictions.csv", "fields.npz"):
        shutil.copy(job[0] / "run" / name, tmp_path)
    earlier = {key: value for key, value in run.view.items() if key != "wall_pieces"}
    np.savez(tmp_path / "view.npz", **earlier)
    view = StoredRun.read(tmp_path).view
    roof = view["wall_names"][view["wall_numbers"]] == "roof, facing -y, at y = 0.5"
    assert np.diff(view["wall_pieces"][roof]).any()
    assert np.diff(view["wall_pieces"][roof]) == pytest.approx(
        np.diff(run.view["wall_pieces"][roof])
    )


def test_a_damaged_view_is_named_with_its_cure(job, run, tmp_path):
    (tmp_path / "view.npz").write_bytes((job[0] / "run/view.npz").read_bytes()[:500])
    with pytest.raises(InputError, match=r"view\.npz is damaged\. Restore it, or delete it"):
        StoredRun.for_tables(run.summary, tmp_path)


def test_the_verdict_says_what_the_bars_cover(run):
    with_it = what_the_bars_cover(run.summary)
    assert "include a discrepancy" in with_it and "eddy viscosity" not in with_it
    without = what_the_bars_cover(changed(run, settings={}).summary)
    assert "discrepancy" not in without and "the mesh, and of using an eddy viscosity" in without


@pytest.mark.parametrize(
    ("ratio", "words"), [(0.76, "24% less than"), (1.02, "about the same as"), (2.5, "2.5 times")]
)
def test_the_comparison_with_kriging_is_in_words(run, ratio, words):
    held_out = run.summary.held_out.model_copy(update={"over_kriging": ratio})
    assert f"error is {words} that of kriging" in against_kriging(held_out)


def test_shared_errors_are_in_the_reports_units(run):
    names = ("pressure level", "p_wall offset", "Ux offset", "velocity gain")
    errors = [SharedErrorRow(name=n, where="", sigma=0.02, estimate=0.05, std=0.01) for n in names]
    assert [row[1:] for row in shared_errors(changed(run, shared_errors=errors)).rows] == [
        ("pressure level, in Pa", "unknown", "50 ± 10"),
        ("p_wall offset, in Pa", "20", "50 ± 10"),
        ("Ux offset, in m/s", "0.02", "0.050 ± 0.010"),
        ("velocity gain, in %", "2", "5.0 ± 1.0"),
    ]

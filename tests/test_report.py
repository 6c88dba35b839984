"""The report, and the stored runs that every later version must open."""

import json
import re
import shutil

import numpy as np
import pytest

from benchmarks.common import edit
from dafoam_bc.foam.case.case import Case
from dafoam_bc.report.maps import Panel, cut_names, draw_maps
from dafoam_bc.report.page import write_report
from dafoam_bc.study.store.views import cuts
from tests.helpers import CUBE, ROOT, block_case, cli, coefficients, cube_patches, summary


@pytest.fixture(params=["format1"])
def stored(request, tmp_path):
    shutil.copytree(ROOT / "tests/stored" / request.param, tmp_path, dirs_exist_ok=True)
    return tmp_path


def test_a_stored_run_opens_whole_and_goes_on(stored, foam):
    before = summary(stored)
    assert "finished" in cli("status", "run", cwd=stored)
    assert "already finished" in cli("run", "study.toml", cwd=stored)
    assert (stored / "run/report.html").read_text().count("<img") == 6
    assert coefficients(stored).shape == (6, before["modes"])
    assert Case(stored / "run/posterior", stored, foam).values("UStd").max() > 0
    edit(stored / "study.toml", "max_iterations = 1", "max_iterations = 2")
    cli("run", "study.toml", cwd=stored)
    assert summary(stored)["history"][:2] == before["history"]
    assert summary(stored)["history"][2]["misfit"] < before["history"][1]["misfit"]


def test_a_later_format_or_a_strangers_folder_is_refused(stored):
    edit(stored / "run/summary.json", '"format_version": 1', '"format_version": 99')
    for command in (["status", "run"], ["report", "run"], ["run", "study.toml"]):
        assert "Upgrade dafoam-bc" in cli(*command, cwd=stored, code=2)
    assert "holds no run" in cli("report", "case", cwd=stored, code=2)


def test_the_page_stands_alone_opens_with_the_answer_and_keeps_names_as_text(finished, tmp_path):
    run = tmp_path / "<i>run"
    shutil.copytree(
        finished / "run", run, ignore=shutil.ignore_patterns("work", "posterior", "figures")
    )
    edit(run / "prior.json", "bottomWall", "<script>alert(1)</script>{{7*7}}")
    page = write_report(run).read_text()
    assert "&lt;script&gt;alert(1)&lt;/script&gt;{{7*7}}" in page
    assert not re.search(r'<script|<i>|(src|href)="(?!data:)', page)
    assert page.index(f"<b>{summary(finished)['misfit']['posterior']:.3g}</b>") < page.index("<img")
    assert len(list(run.glob("figures/*.png"))) == page.count("<img")


def test_a_report_can_be_made_before_any_ensemble_is_solved(finished, tmp_path):
    early = summary(finished) | {"status": "running", "history": [], "misfit": {}}
    (tmp_path / "summary.json").write_text(json.dumps(early))
    page = write_report(tmp_path).read_text()
    assert "No ensemble has been solved yet" in page
    assert "this run is interrupted" in page


def test_maps_leave_solids_blank_and_choose_colours_by_sign(hills):
    ones = np.ones(3000)
    figure = draw_maps(
        cuts(hills.mesh, None), [Panel("positive", ones), Panel("signed", ones, signed=True)]
    )
    cells = [axes.collections[0] for axes in figure.axes]
    assert [(each.cmap.name, each.get_clim()) for each in cells] == [
        ("viridis", (0, 1)),
        ("RdBu_r", (-1, 1)),
    ]
    covered = [
        any(path.contains_point(point) for path in cells[0].get_paths())
        for point in ((0.3, 0.5), (4.51, 0.5))
    ]
    assert covered == [False, True]


def test_a_solid_mesh_is_cut_through_its_probes(foam, tmp_path):
    case = block_case(tmp_path / "c", foam, CUBE, "4 5 6", cube_patches())
    view = cuts(case.mesh, None, np.array([[0.1, 0.5, 0.3], [0.9, 0.5, 0.45], [0.5, 0.5, 0.3]]))
    assert cut_names(view) == [", at y = 0.5", ", at z = 0.3"]
    assert len(view["cells"]) == 4 * 6 + 4 * 5
    assert case.mesh.centres[view["cells"][:24], 1] == pytest.approx(0.5)

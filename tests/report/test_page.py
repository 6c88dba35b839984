import json
import re
import shutil

from benchmarks.common import edit
from dafoam_bc.report.page import write_report
from tests.helpers import summary


def test_the_page_stands_alone_opens_with_the_answer_and_keeps_names_as_text(finished, tmp_path):
    run = tmp_path / "<i>run"
    shutil.copytree(
        finished / "run", run, ignore=shutil.ignore_patterns("work", "posterior", "figures")
    )
    edit(run / "prior.json", "bottomWall", "<script>alert(1)</script>{{7*7}}")
    page = write_report(run).read_text()
    assert "&lt;script&gt;alert(1)&lt;/script&gt;{{7*7}}" in page
    assert not re.search(r'<script|<i>|(src|href)="(?!data:|#)', page)
    misfit = summary(finished)["misfit"]["posterior"]
    assert page.index(f" to {misfit:.3g} sigmas") < page.index("<img")
    assert len(list(run.glob("figures/*.png"))) == page.count("<img")


def test_the_title_names_the_case_and_each_warning_shows_its_code(finished, tmp_path):
    result = summary(finished) | {"warnings": [{"code": "poor-fit", "message": "Oh."}]}
    for case, title in (("/a/<i>wing", "&lt;i&gt;wing"), ("/a/wing/b/../case", "wing")):
        result["settings"]["case"] = case
        (tmp_path / "summary.json").write_text(json.dumps(result))
        page = write_report(tmp_path).read_text()
        assert f"<h1>{title}: " in page
    assert "<code>poor-fit</code> Oh." in page


def test_a_fit_that_predicts_nothing_better_gets_no_clean_verdict(finished, tmp_path):
    for error, is_clean in ((1.0, True), (3.0, False)):
        left_out = {"point": {"baseline": 3.0, "posterior": error, "groups": 2}}
        result = summary(finished) | {"warnings": [], "leave_one_out": left_out}
        (tmp_path / "summary.json").write_text(json.dumps(result))
        assert ("No check found" in write_report(tmp_path).read_text()) == is_clean


def test_a_report_can_be_made_before_any_ensemble_is_solved(finished, tmp_path):
    early = summary(finished) | {"status": "running", "history": [], "misfit": {}}
    (tmp_path / "summary.json").write_text(json.dumps(early))
    page = write_report(tmp_path).read_text()
    assert "No iteration has been finished yet" in page
    assert "this run is interrupted" in page

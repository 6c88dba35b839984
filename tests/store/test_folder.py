"""The stored runs that every later version must open."""

import shutil
from pathlib import Path

import pytest

from benchmarks.common import edit
from dafoam_bc.foam.case.case import Case
from dafoam_bc.store.folder import RunFolder
from tests.helpers import ROOT, cli, coefficients, launches, summary, wrapped_solver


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


def test_a_stored_run_that_was_stopped_part_way_opens_and_is_finished(stored):
    shutil.rmtree(stored / "run")
    shutil.copytree(ROOT / "tests/stored/format1-stopped", stored, dirs_exist_ok=True)
    before = summary(stored)
    assert "stopped" in cli("status", "run", cwd=stored)
    cli("report", "run", cwd=stored)
    assert "Not final: this run is stopped" in (stored / "run/report.html").read_text()
    assert "Resuming after iteration 0" in cli("run", cwd=stored, env=wrapped_solver(stored, ""))
    after, uninterrupted = summary(stored), ROOT / "tests/stored/format1"
    assert (after["status"], after["history"][:1]) == ("finished", before["history"])
    assert launches(stored) == after["solves"] - before["solves"] == 3 + 1
    assert coefficients(stored) == pytest.approx(coefficients(uninterrupted), abs=0.02)


def test_files_that_change_together_are_all_old_or_all_new_after_a_kill(tmp_path, monkeypatch):
    folder = RunFolder(tmp_path)

    def contents():
        folder.tidy()
        return [(folder / name).read_text() for name in "ab"]

    def change(text, then=lambda: None):
        with folder.changing() as path:
            for name in "ab":
                (path / name).write_text(text)
            then()

    def killed():
        raise KeyboardInterrupt

    change("old")
    with pytest.raises(KeyboardInterrupt):
        change("new", killed)
    assert contents() == ["old", "old"]

    replace = Path.replace
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", lambda ours, theirs: replace(ours, theirs) and killed())
        change("new")
    assert (folder / "b").read_text() == "old" and contents() == ["new", "new"]

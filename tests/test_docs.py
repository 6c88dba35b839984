"""The docs keep to the code."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import dafoam_bc
from dafoam_bc import inversion, prior
from dafoam_bc.config.loading import campaign_from, settings_from
from dafoam_bc.config.values import Table
from tests.helpers import ROOT, summary

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    return [
        text
        for page in PAGES
        for text in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
    ]


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: code.split("\n")[1][:30])
def test_the_docs_python_examples_run(code, study, monkeypatch):
    assert "assert" in code
    monkeypatch.chdir(study)
    exec(code, {})


def test_the_docs_toml_examples_are_valid_studies():
    bare = {"case": "c", "output": "o", "observations": {"file": "f"}}
    for table in map(tomllib.loads, blocks("toml")):
        if "cases" in table:
            assert campaign_from(table, ROOT, "docs")
        else:
            assert settings_from(bare | table, ROOT, "docs")


def subclasses(parent):
    return [each for child in parent.__subclasses__() for each in (child, *subclasses(child))]


def test_every_study_key_and_public_name_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    names = {key for table in subclasses(Table) for key in table.model_fields}
    names |= {*dafoam_bc.__all__, *prior.__all__, *inversion.__all__}
    assert [name for name in names if not re.search(rf"`(\[|\w+\.)?{name}\]?`", text)] == []


def test_the_docs_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
                ]


def test_the_files_that_the_architecture_page_names_exist():
    named = re.findall(r"`([\w/]+/\w+\.py)`", (ROOT / "docs/architecture.md").read_text())
    assert len(named) > 20
    assert [
        n for n in named if not ((ROOT / n).exists() or (ROOT / "dafoam_bc" / n).exists())
    ] == []


def run_commands_of(name, folder):
    """Returns the page's text."""
    page = (ROOT / "docs" / name).read_text()
    script = "".join(re.findall(r"```sh\n(.*?)```", page, re.S))
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["sh", "-ec", script], cwd=folder, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return page


@pytest.mark.xdist_group("demo")
def test_the_sweep_moves_each_steps_reattachment_as_the_measured_ones_moved(step, tmp_path):
    shutil.copytree(step[0] / "run", tmp_path / "measured", symlinks=True)
    run_commands_of("transfer.md", tmp_path)
    low, measured, high = (
        summary(each)["quantities"]["reattachment"]
        for each in (tmp_path / "top-2.5", step[0], tmp_path / "top-4")
    )
    assert low["baseline"] > measured["baseline"] > high["baseline"]
    for each in (low, high):
        moved = each["posterior"] - each["baseline"]
        assert moved > 0.5
        assert abs(moved - (measured["posterior"] - measured["baseline"])) < each["std"]
        assert each["std"] > measured["std"]


@pytest.mark.xdist_group("demo")
def test_the_tutorial_runs_from_its_first_command_to_the_fields_that_it_names(step, tmp_path):
    shutil.copytree(step[0] / "run", tmp_path / "demo", symlinks=True)  # which it finds finished
    page = run_commands_of("tutorial.md", tmp_path)
    folder = tmp_path / "mine"
    assert list(summary(folder)["quantities"]) == ["reattachment", "pressure drop", "drag"]
    assert len((folder / "places.csv").read_text().splitlines()) == 4
    for name in re.findall(r"run/[\w/]+\.\w+", page):
        assert (folder / name).is_file()
    fields = set(re.findall(r"`(\w+)`", page.split("Go to the last time")[1]))
    assert "UStd" in fields
    assert fields <= {each.name for each in folder.glob("run/posterior/[0-9]*/*")}

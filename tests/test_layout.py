"""The code keeps to its layers, and the docs to the code."""

import ast
import re
import sys
import tomllib
from importlib.util import resolve_name

import pytest
from pydantic import BaseModel

import dafoam_bc
from dafoam_bc import inversion, prior
from dafoam_bc.study.config import settings
from dafoam_bc.study.config.loading import settings_from
from tests.helpers import ROOT

ROWS = [
    "cli", "commands", "report", "study", "forward", "unknowns", "observations", "execution",
    "foam", "mesh", "inversion", "prior",
]  # fmt: skip
"""A layer may import those after it."""
ARRAYS_ONLY = {"mesh", "inversion", "prior"}
LIBRARIES = {
    "cli": {"typer", "rich"},
    "report": {"matplotlib", "jinja2"},
    "study": {"pydantic", "threadpoolctl"},
    "observations": {"openpyxl"},
    "execution": {"mpi4py", "threadpoolctl"},
    "foam": {"foamlib"},
}
MAY_IMPORT = {
    layer: {"numpy", "scipy", *LIBRARIES.get(layer, ())}
    | (set() if layer in ARRAYS_ONLY else {"errors", "files", *ROWS[row + 1 :]})
    for row, layer in enumerate(ROWS)
}
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    return [
        text
        for page in PAGES
        for text in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
    ]


def imported_by(package, layer):
    """The layers and libraries that the modules of `layer` import, at any depth."""
    used = set()
    for path in (package / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                here = ".".join(path.parent.relative_to(package.parent).parts)
                module = resolve_name("." * node.level + (node.module or ""), here)
                names = [f"{module}.{alias.name}" for alias in node.names]
            used |= {name.removeprefix("dafoam_bc.").split(".")[0] for name in names}
    return used - sys.stdlib_module_names - {layer, "__version__"}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    assert imported_by(ROOT / "dafoam_bc", layer) <= MAY_IMPORT[layer]


@pytest.mark.parametrize(
    "line",
    [
        "import dafoam_bc.cli.app",
        "from dafoam_bc import cli",
        "from ...cli import app",
        "def late():\n    from dafoam_bc.cli.app import main",
    ],
)
def test_the_import_check_sees_into_subfolders(tmp_path, line):
    (tmp_path / "dafoam_bc/foam/io").mkdir(parents=True)
    (tmp_path / "dafoam_bc/foam/io/deep.py").write_text(line)
    assert imported_by(tmp_path / "dafoam_bc", "foam") == {"cli"}


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: code.split("\n")[1][:30])
def test_the_docs_python_examples_run(code, study, monkeypatch):
    assert "assert" in code
    monkeypatch.chdir(study)
    exec(code, {})


def test_the_docs_toml_examples_are_valid_studies():
    bare = {"case": "c", "output": "o", "observations": {"file": "f"}}
    assert all(settings_from(bare | tomllib.loads(text), ROOT, "docs") for text in blocks("toml"))


def test_every_study_key_and_public_name_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    tables = [
        each
        for each in vars(settings).values()
        if isinstance(each, type) and issubclass(each, BaseModel)
    ]
    names = {key for table in tables for key in table.model_fields}
    names |= {*dafoam_bc.__all__, *prior.__all__, *inversion.__all__}
    assert [name for name in names if not re.search(rf"`\[?{name}\]?`", text)] == []


def test_the_docs_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
                ]

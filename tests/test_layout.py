"""The code keeps to its layers, and the tests to the code's layout."""

import ast
import sys
from importlib.util import resolve_name

import pytest

from tests.helpers import ROOT

ROWS = [
    "cli", "commands", "report", "study", "forward", "unknowns", "observations", "execution",
    "foam", "mesh", "inversion", "prior",
]  # fmt: skip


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

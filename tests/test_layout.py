"""The code keeps to its layers, and the tests to the code's layout."""

import ast
import re
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name

import pytest

from dafoam_bc.cli.app import app
from tests.helpers import ROOT

PACKAGE = ROOT / "dafoam_bc"
ROWS = [
    "cli", "api", "commands", "campaign", "report", "proposal", "sensor_design", "study", "verdict",
    "results", "views", "problem", "coarse", "transfer", "measured", "store", "config", "forward",
    "unknowns", "quantities", "reading", "observations", "execution", "foam", "linear_flow", "mesh",
    "inversion", "prior",
]  # fmt: skip
"""A layer may import those after it."""
ARRAYS_ONLY = {"linear_flow", "mesh", "inversion", "prior"}
LIBRARIES = {
    "cli": {"typer", "rich"},
    "report": {"matplotlib", "jinja2", "PIL"},
    "campaign": {"threadpoolctl"},
    "problem": {"threadpoolctl"},
    "transfer": {"threadpoolctl"},
    "store": {"pydantic", "vtkmodules"},
    "config": {"pydantic"},
    "reading": {"openpyxl", "h5py", "vtkmodules"},
    "execution": {"mpi4py", "threadpoolctl"},
    "foam": {"foamlib"},
    "linear_flow": {"rslab", "mesh", "numba", "llvmlite", "pyamg"},
    "prior": {"pyamg", "rslab", "numba"},
}
MAY_IMPORT = {
    layer: {"numpy", "scipy", *LIBRARIES.get(layer, ())}
    | (set() if layer in ARRAYS_ONLY else {"errors", "files", "numerals", *ROWS[row + 1 :]})
    for row, layer in enumerate(ROWS)
} | {"files": {"numpy", "errors"}, "errors": set(), "numerals": set()}
OF_OPENFOAM = re.compile(
    r"(\w+/)?(system|constant)/[\w/]+|polyMesh|fv[A-Z]\w+|[a-z]\w+(Dict|Properties|Mesh|Foam)"
    r"|empty|wedge|cyclic\w*|symmetry(Plane)?|mappedWall|slip|noSlip|zeroGradient|inletOutlet"
    r"|[a-z]\w+(Value|WallFunction)|(boundary|internal)Field|\[(-?\d ){6}-?\d\]"
)
"""Its files, programs, kinds of patch, conditions, keys and dimensions."""


def folders(root):
    return {path.parent.relative_to(root) for path in root.rglob("__init__.py")}


def imports_of(package, path):
    """The dotted names that a module imports, at any depth of its code."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        if isinstance(node, ast.ImportFrom):
            here = ".".join(path.parent.relative_to(package.parent).parts)
            module = resolve_name("." * node.level + (node.module or ""), here)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def imported_by(package, layer):
    """The layers and libraries that the modules of `layer` import."""
    paths = [*package.glob(f"{layer}.py"), *package.glob(f"{layer}/**/*.py")]
    names = [name for path in paths for name in imports_of(package, path)]
    used = {name.removeprefix("dafoam_bc.").split(".")[0] for name in names}
    return used - sys.stdlib_module_names - {layer, "__version__"}


def in_order(package):
    """The folders, each after those that it imports. Raises a CycleError if there is no order."""
    dotted = {".".join((package.name, *each.parts)): each for each in folders(package) if each.name}
    needs = {name: set() for name in dotted}
    for name, folder in dotted.items():
        for path in (package / folder).glob("*.py"):
            for each in imports_of(package, path):
                holders = [other for other in dotted if f"{each}.".startswith(f"{other}.")]
                needs[name] |= {max(holders, key=len, default=name)} - {name}
    return list(TopologicalSorter(needs).static_order())


def test_no_folders_import_each_other_even_by_way_of_a_third():
    order = in_order(PACKAGE)
    assert order.index("dafoam_bc.foam.io") < order.index("dafoam_bc.foam.case")


def test_the_folder_check_sees_a_subfolder_and_its_parent_import_each_other(tmp_path):
    (tmp_path / "dafoam_bc/foam/io").mkdir(parents=True)
    (tmp_path / "dafoam_bc/foam/__init__.py").write_text("from dafoam_bc.foam.io import deep")
    (tmp_path / "dafoam_bc/foam/io/__init__.py").write_text("from ..log import tail")
    with pytest.raises(CycleError):
        in_order(tmp_path / "dafoam_bc")


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    assert imported_by(PACKAGE, layer) <= MAY_IMPORT[layer]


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


def openfoams_names_in(path):
    """Whole strings only: a message may well speak of one."""
    nodes = [node for node in ast.walk(ast.parse(path.read_text())) if type(node) is ast.Constant]
    return {str(node.value) for node in nodes if OF_OPENFOAM.fullmatch(str(node.value))}


def test_only_foam_spells_openfoams_names_but_for_the_kinds_of_patch():
    found = {path.relative_to(PACKAGE): openfoams_names_in(path) for path in PACKAGE.rglob("*.py")}
    inside = set().union(*(names for path, names in found.items() if path.parts[0] == "foam"))
    assert inside >= {"system/controlDict", "blockMesh", "fixedValue", "[0 1 -1 0 0 0 0]"}
    outside = {str(path): names for path, names in found.items() if path.parts[0] != "foam"}
    assert "wedge" in outside.pop("mesh/polymesh.py")
    assert {path: names for path, names in outside.items() if names} == {}


def test_every_layer_has_its_rule_its_tests_and_its_row_in_the_docs():
    assert {path.stem for path in PACKAGE.glob("[!_]*")} == set(MAY_IMPORT)
    assert folders(ROOT / "tests") == folders(PACKAGE)
    page = (ROOT / "docs/architecture.md").read_text()
    assert [each for each in folders(PACKAGE) if each.name and f"`{each}/`" not in page] == []


def test_the_commands_are_the_files_in_commands():
    names = {command.callback.__name__ for command in app.registered_commands}
    assert {path.stem for path in PACKAGE.glob("commands/[!_]*.py")} == names

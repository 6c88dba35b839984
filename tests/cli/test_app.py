import os
import pty
import subprocess
import sys

import pytest

from benchmarks.common import edit
from tests.helpers import PROGRAM, ROOT, cli


def test_a_terminal_gets_a_bar_with_the_time_left(study):
    edit(study / "study.toml", "max_iterations = 2", "max_iterations = 1")
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [*PROGRAM, "run"],
        cwd=study,
        stdout=theirs,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "120"},
    )
    os.close(theirs)
    shown = b""
    with pytest.raises(OSError):  # noqa: PT012
        while True:
            shown += os.read(ours, 4096)
    assert process.wait() == 0
    assert b"s left" in shown
    assert b"/6" in shown


@pytest.mark.parametrize("command", ["prior", "report", "status", "submit", "suggest"])
def test_a_command_can_be_the_first_to_import_the_package(command, tmp_path):
    """Most tests' commands find it imported, which would hide a circle of imports."""
    afresh = {"PYTHONPATH": f"{tmp_path}:{ROOT}"}
    assert "absent.toml" in cli(command, "absent.toml", cwd=tmp_path, code=2, env=afresh)


def test_help_and_version_load_no_numerical_library():
    program = "import sys, dafoam_bc.cli.app; print(list({'numpy', 'pydantic'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
    assert cli("--version", cwd=".").startswith("dafoam-bc 0.")

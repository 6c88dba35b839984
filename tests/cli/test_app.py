import os
import pty
import subprocess
import sys

import pytest

from tests.helpers import PROGRAM, cli


def test_a_terminal_gets_a_bar_with_the_time_left(study):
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


def test_help_and_version_load_no_numerical_library():
    program = "import sys, dafoam_bc.cli.app; print(list({'numpy', 'pydantic'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
    assert cli("--version", cwd=".").startswith("dafoam-bc 0.")

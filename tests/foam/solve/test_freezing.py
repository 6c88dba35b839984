import shutil

import pytest

from dafoam_bc import RunError
from dafoam_bc.errors import Stopped
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import Installation
from dafoam_bc.foam.io.dictionaries import header
from dafoam_bc.foam.solve import freezing
from dafoam_bc.foam.solve.freezing import freeze


def test_a_case_that_overwrites_nut_is_caught_at_the_first_solve(channel, tmp_path, monkeypatch):
    """As a version of OpenFOAM would that limits omega in some new way."""
    write = freezing.write_dictionary

    def leave_model_alone(path, entries):
        if path.name != "turbulenceProperties":
            write(path, entries)

    shutil.copytree(channel.folder, tmp_path / "case")
    text = b"simulationType RAS; RAS { RASModel kOmega; turbulence off; omegaMin 2; }"
    (tmp_path / "case/constant/turbulenceProperties").write_bytes(header("dictionary", "t") + text)
    monkeypatch.setattr(freezing, "write_dictionary", leave_model_alone)
    with pytest.raises(RunError, match="did not keep `nut`"):
        freeze(Case(tmp_path / "case", tmp_path / "case", channel.foam), tmp_path / "frozen")


def test_a_stop_during_the_first_step_is_not_taken_for_a_failure_to_retry(channel, monkeypatch):
    outcomes = iter([Stopped("Stopped by SIGINT."), None])

    def run(*arguments):
        if error := next(outcomes):
            raise error

    monkeypatch.setattr(Installation, "run", run)
    with pytest.raises(Stopped):
        freezing.take_one_step(channel, channel.folder)

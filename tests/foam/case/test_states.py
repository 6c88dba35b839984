"""Whether a case's fields are results, and what our own solve of it needs."""

import shutil

import pytest

from dafoam_bc import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.solve.freezing import freeze
from tests.foam import ducts
from tests.foam.current import current
from tests.foam.test_current import CANOPY

SWITCHED_OFF = "simulationType RAS; RAS { RASModel kEpsilon; turbulence false; }"


@pytest.mark.parametrize("is_guessed", [False, True])
def test_first_fields_in_a_later_time_are_solved_as_those_in_time_0(foam, tmp_path, is_guessed):
    case = ducts.meshed(tmp_path / "case", foam)
    wanted = Case.stage(case, tmp_path / "from 0", foam)
    (case / "0").rename(case / "1")
    shutil.copytree(case / "constant/polyMesh", case / "1/polyMesh")
    if is_guessed:  # as by potentialFoam, which leaves nut flat
        shutil.copyfile(wanted.time / "U", case / "1/U")
    found = Case.stage(case, tmp_path / "from 1", foam)
    assert (found.solves, found.time.name) == (1, "200")
    assert found.values("U") == pytest.approx(wanted.values("U"), abs=1e-3)
    assert not found.frozen_turbulence


def test_turbulence_that_is_switched_off_is_named(foam, tmp_path):
    ducts.solved(tmp_path / "case", foam, files={"constant/turbulenceProperties": SWITCHED_OFF})
    case = Case.stage(tmp_path / "case", tmp_path / "copy", foam)
    assert not case.solves and "turbulenceProperties has `turbulence off`" in case.frozen_turbulence


def test_an_unsolved_case_keeps_the_field_that_a_function_loads_for_a_source(tmp_path):
    case = ducts.meshed(tmp_path / "case", current(), files=CANOPY)
    staged = Case.stage(case, tmp_path / "copy", current())
    assert staged.solves == 1 and staged.values("leaves")[0] == 0.5
    (case / "0/leaves").unlink()
    with pytest.raises(InputError, match="No function object runs in our copy"):
        Case.stage(case, tmp_path / "without", current())


def test_that_field_is_found_in_the_first_time_of_a_case_with_split_results(tmp_path):
    foam = current()
    case = ducts.solved(tmp_path / "case", foam, files=CANOPY).folder
    ducts.put(
        case,
        "system/decomposeParDict",
        "numberOfSubdomains 2; method simple; coeffs { n (2 1 1); }",
    )
    foam.run(["decomposePar", "-latestTime"], case, case)
    shutil.rmtree(case / "200")
    staged = Case.stage(case, tmp_path / "copy", foam)
    assert (staged.time.name, staged.values("leaves")[0]) == ("200", 0.5)


def test_a_source_for_the_turbulence_is_taken_out_even_from_under_options(foam, tmp_path):
    source = """options { s { type scalarFixedValueConstraint; selectionMode cellZone;
        cellZone middle; fieldValues { k 0.03; } }
        cap { type limitVelocity; selectionMode all; max 50; } }"""
    case = ducts.solved(tmp_path / "case", foam, files={"constant/fvOptions": source})
    freeze(case, tmp_path / "frozen")
    frozen = Case(tmp_path / "frozen", tmp_path, foam)
    entries = frozen.dictionary("constant/fvOptions")
    assert list(entries) == ["options"] and list(entries["options"]) == ["cap"]

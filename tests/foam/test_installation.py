import re
import shutil

import numpy as np
import pytest

from dafoam_bc import InputError, RunError
from dafoam_bc.commands.demo import BUNDLED
from dafoam_bc.foam import installation
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.environments import inherited
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.foam.io.dictionaries import bare, parse
from dafoam_bc.foam.io.fields import plain_conditions
from dafoam_bc.foam.io.polymesh import read_mesh
from dafoam_bc.foam.solve.relaxation import FAST
from dafoam_bc.foam.sources.entries import driven_velocities
from tests.foam.foundation import as_foundation, foundation
from tests.helpers import append, cli, coefficients, linearising, summary


def test_a_command_prefix_and_a_bashrc_are_used(study, foam, finished):
    (study / "container").write_text(
        f'#!/bin/sh\necho "$1" >> {study}/called\nWM_PROJECT_DIR=$HOME_OF_FOAM exec "$@"\n'
    )
    (study / "container").chmod(0o755)
    (study / "bashrc").write_text("export HOME_OF_FOAM=" + foam.environment["WM_PROJECT_DIR"])
    append(study / "study.toml", f'[openfoam]\nbashrc = "bashrc"\nprefix = ["{study}/container"]')
    cli("run", cwd=study, draws=False)
    assert (study / "called").read_text().count("simpleFoam") == summary(study)["solves"]
    assert (coefficients(study) == coefficients(finished)).all()


@pytest.mark.parametrize(("version", "solver"), [(10, "simpleFoam"), (13, "foamRun")])
def test_the_foundation_line_runs_the_demo_case_from_its_own_files(
    study, finished, version, solver
):
    env, case = foundation(study / "org", version), study / "case"
    for name in ("turbulenceProperties", "transportProperties"):
        (case / "constant" / name).unlink()
    assert "for openfoam.org, but the OpenFOAM found is from openfoam.com" in cli(
        "check", cwd=study, code=2
    )
    assert f"{version} (openfoam.org)" in cli("doctor", cwd=study, env=env)
    cli("run", cwd=linearising(study), env=env, draws=False)
    assert set((study / "org/called").read_text().split()) == {solver}
    assert "nutMaxCoeff" in (study / "run/posterior/constant/momentumTransport").read_text()
    misfit = summary(study)["misfit"]
    assert misfit["baseline"] == pytest.approx(summary(finished)["misfit"]["baseline"], abs=0.1)
    assert misfit["posterior"] < 1


@pytest.mark.parametrize("demo", ["channel", "hills"])
def test_a_demos_two_sets_of_files_say_the_same(demo, foam, org, tmp_path):
    for part in ("case", "truth"):
        shutil.copytree(BUNDLED / demo / part, tmp_path, dirs_exist_ok=True)
        com, theirs = Case(tmp_path, tmp_path, foam), Case(tmp_path, tmp_path, org)
        assert (com.model, com.viscosity) == (theirs.model, theirs.viscosity)
        (one,), (other,) = driven_velocities(com), driven_velocities(theirs)
        assert (one[0], other[0]) == ("constant/fvOptions", "system/fvConstraints")
        assert (one[2] == other[2]).all()
        tables = (
            com.dictionary("constant/turbulenceProperties"),
            theirs.dictionary("constant/momentumTransport"),
        )
        assert tables[0]["RAS"].get("kOmegaCoeffs") == tables[1]["RAS"].get("kOmegaCoeffs")


def test_an_old_version_is_named_and_the_newest_of_several_is_taken(tmp_path, monkeypatch):
    paths = {version: foundation(tmp_path / f"openfoam{version}", version) for version in (9, 13)}
    assert "is OpenFOAM 9, from openfoam.org" in cli("doctor", cwd=tmp_path, code=1, env=paths[9])
    paths[11] = foundation(tmp_path / "openfoam11", 11)
    for version, env in paths.items():
        (tmp_path / f"openfoam{version}/bashrc").write_text(f"export PATH={env['PATH']}")
    monkeypatch.setattr(installation, "BASHRC_PATTERNS", [f"{tmp_path}/openfoam*/bashrc"])
    monkeypatch.setenv("PATH", paths[9]["PATH"])
    assert installation.find_openfoam.__wrapped__().version == "13"


@pytest.fixture
def org(foam):
    return as_foundation(foam)


@pytest.mark.parametrize(
    "entry", ["viscosityModel powerLaw;", "SpalartAllmarasCoeffs { viscosityModel powerLaw; }"]
)
def test_a_fluid_that_freezing_would_make_newtonian_is_refused(study, org, entry):
    append(study / "case/constant/momentumTransport", f"RAS {{ {entry} }}")
    with pytest.raises(InputError, match="momentumTransport.*not Newtonian.*powerLaw"):
        Case.stage(study / "case", study / "copy", org)


@pytest.mark.parametrize(
    "nu", ["1e-05 [m^2/s]", "1e-5 [0 2 -1 0 0 0 0]", "10 [mm^2/s]", "[cSt] 10"]
)
def test_a_viscosity_may_have_its_unit_on_either_side(study, org, nu):
    append(study / "case/constant/physicalProperties", f"nu {nu};")
    assert Case.stage(study / "case", study / "copy", org).viscosity == pytest.approx(1e-5)


def test_other_units_are_converted_and_an_unknown_one_is_not_blamed_on_the_file():
    text = (
        b'omega constant 60 [rpm]; U uniform (36 0 -7.2) [km/hr]; d [1/mm^2] (1 2 3); t "1 [mm]";'
    )
    entries = parse(text + b"dimensions [m^2/s];", "file")
    assert bare(entries["omega"]) == pytest.approx(2 * np.pi)
    assert [*bare(entries["U"]), *bare(entries["d"])] == pytest.approx([10, 0, -2, 1e6, 2e6, 3e6])
    assert entries["t"] == '"1 [mm]"'
    with pytest.raises(InputError, match=r"dafoam-bc does not know the unit \[mph\]"):
        parse(b"U 3 [mph];", "file")


def test_with_both_algorithms_each_line_is_steered_by_the_one_that_it_reads(study, org, foam):
    append(study / "case/system/fvSolution", "PIMPLE { residualControl { U 1; } }")
    for found, key in ((org, "PIMPLE"), (foam, "SIMPLE")):
        case = Case.stage(study / "case", study / key, found)
        assert FAST[0].applied(case.dictionary("system/fvSolution"))[key]["consistent"]


def test_a_case_whose_zones_are_still_to_be_made_is_not_meshed_without_them(study, org):
    shutil.rmtree(study / "case/constant/polyMesh")
    (study / "case/system/createZonesDict").touch()
    with pytest.raises(InputError, match="Make the mesh first"):
        Case.stage(study / "case", study / "copy", org)


@pytest.mark.parametrize(
    "kind", ["nonConformalCyclic", "nonConformalError", "nonConformalProcessorCyclic", "internal"]
)
def test_the_foundations_own_patches_keep_their_type_in_our_fields(study, foam, kind):
    boundary = study / "case/constant/polyMesh/boundary"
    last = read_mesh(boundary.parent).patches[-1]
    text = re.sub(r"\n5\s*\(", "\n6\n(", boundary.read_text())
    extra = f"joint {{ type {kind}; nFaces 0; startFace {last.start + last.size}; }}\n)"
    boundary.write_text(text[: text.rindex(")")] + extra)
    case = Case(study / "case", study / "case", foam)
    assert plain_conditions(case.mesh.patches)["joint"] == {"type": kind}
    if kind != "internal":
        with pytest.raises(InputError, match=f"the patch joint .{kind}. cannot be linearised"):
            read_equations(case)


def test_an_apptainer_prefix_is_shown_the_member_and_all_that_it_links_to(study):
    (study / "scratch, too").mkdir()
    (study / "apptainer").write_text(
        f'#!/bin/bash\nprintf "%s\\n" "$@" >> {study}/arguments\n'
        'while [ "$1" != image.sif ]; do shift; done; shift\n'
        'WM_PROJECT_DIR=/usr/share/openfoam exec "$@"\n'
    )
    (study / "apptainer").chmod(0o755)
    append(
        linearising(study) / "study.toml",
        '[execution]\nscratch = "scratch, too"\n[openfoam]\n'
        f'prefix = ["{study}/apptainer", "exec", "image.sif"]',
    )
    cli("check", cwd=study)
    arguments = (study / "arguments").read_text()
    assert f"--bind={study}/run/work/frozen\n" in arguments
    assert f'--mount=type=bind,"source={study}/scratch, too/dafoam-bc-' in arguments


def test_a_prefix_into_an_image_loads_the_openfoam_that_its_entry_point_would(tmp_path, foam):
    """OpenCFD's images have nothing of it on PATH but the command `openfoam`."""
    (tmp_path / "openfoam").write_text(
        f'#!/bin/sh\nPATH=/usr/bin WM_PROJECT_DIR={foam.environment["WM_PROJECT_DIR"]} exec "$@"\n'
    )
    (tmp_path / "openfoam").chmod(0o755)
    found = installation.find_openfoam(prefix=("env", f"PATH={tmp_path}"))
    assert (found.version, found.prefix[-1]) == (foam.version, "openfoam")


def test_members_get_the_users_mpi_settings_and_not_the_launchers(monkeypatch):
    for name in ("PMIX_MCA_gds", "OMPI_MCA_orte_tmpdir_base"):
        monkeypatch.setenv(name, "mine")
        assert inherited()[name] == "mine"
    monkeypatch.setenv("PMIX_RANK", "1")
    assert "PMIX_MCA_gds" in inherited() and "PMIX_RANK" not in inherited()


@pytest.mark.parametrize("script", ["sleep 60", "exec >&- 2>&-; sleep 60"])
def test_no_program_is_waited_for_without_end(foam, tmp_path, script):
    with pytest.raises(RunError, match="sh hung on this case"):
        foam.run(["sh", "-c", script], tmp_path, "case", patience=0.2)


def test_a_failure_on_a_full_disk_is_not_blamed_on_the_case(foam, tmp_path, monkeypatch):
    full = shutil.disk_usage(tmp_path)._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: full)
    with pytest.raises(OSError, match="No space left"):
        foam.run(["simpleFoam"], tmp_path, "case")

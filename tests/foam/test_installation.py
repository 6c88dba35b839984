import shutil

from benchmarks.common import edit
from tests.helpers import append, cli, coefficients, summary


def test_a_command_prefix_and_a_bashrc_are_used(study, foam, finished):
    (study / "container").write_text(
        f'#!/bin/sh\necho "$1" >> {study}/called\nWM_PROJECT_DIR=$HOME_OF_FOAM exec "$@"\n'
    )
    (study / "container").chmod(0o755)
    (study / "bashrc").write_text("export HOME_OF_FOAM=" + foam.environment["WM_PROJECT_DIR"])
    append(study / "study.toml", f'[openfoam]\nbashrc = "bashrc"\nprefix = ["{study}/container"]')
    cli("run", cwd=study)
    assert (study / "called").read_text().count("simpleFoam") == summary(study)["solves"]
    assert (coefficients(study) == coefficients(finished)).all()


def test_the_foundation_line_gets_its_own_files_and_commands(study):
    """Stand-ins translate to openfoam.com, so this checks only our side of the seam."""
    constant, tools = study / "case/constant", study / "bin"
    (constant / "turbulenceProperties").rename(constant / "momentumTransport")
    edit(constant / "momentumTransport", "RASModel", "model")
    tools.mkdir()
    scripts = {
        "foamRun": '[ "$1 $2" = "-solver incompressibleFluid" ] || exit 9\n'
        "grep -q nutMaxCoeff constant/momentumTransport || exit 8\n"
        "sed 's/ model / RASModel /' constant/momentumTransport > constant/turbulenceProperties\n"
        f"exec {shutil.which('simpleFoam')}",
        "foamDictionary": f"exec {shutil.which('foamDictionary')} "
        '"${@/-writePrecision/-precision}"',
    }
    for name, script in scripts.items():
        (tools / name).write_text(f"#!/bin/bash\n{script}\n")
        (tools / name).chmod(0o755)
    assert "for openfoam.org, but the OpenFOAM found is from openfoam.com" in cli(
        "check", cwd=study, code=2
    )
    assert "ready to run" in cli("check", cwd=study, env={"PATH": f"{tools}:/usr/bin:/bin"})

"""Stand-ins for openfoam.org's programs, which translate to openfoam.com's.

They check our side of the seam: which commands, flags, files and keys are used.
"""

import shutil
from dataclasses import replace

from dafoam_bc.foam.dialects import COM, ORG

TRANSLATE = """\
[ -e constant/momentumTransport ] || exit 8
if [ -L constant ]; then shared=$(readlink constant); rm constant; cp -rs "$shared" constant; fi
rm -f constant/turbulenceProperties constant/transportProperties constant/fvOptions
sed 's/ model / RASModel /' constant/momentumTransport > constant/turbulenceProperties
sed 's/viscosityModel.*/transportModel Newtonian;/' constant/physicalProperties \\
    > constant/transportProperties
sed 's/ Ubar/ fields (U); Ubar/' system/fvConstraints > constant/fvOptions
"""


def as_foundation(foam):
    """Its rules, on the programs that are here."""
    return replace(foam, dialect=replace(ORG, precision_flag=COM.precision_flag, solver=COM.solver))


def foundation(folder, version):
    """An environment whose OpenFOAM calls itself this version of openfoam.org's."""
    solver, dictionary = map(shutil.which, ("simpleFoam", "foamDictionary"))
    using = (
        f'[ "$1" = -help ] && exec echo "Using: OpenFOAM-{version} (see https://openfoam.org)"\n'
    )
    scripts = {
        "simpleFoam": f'{using}{TRANSLATE}echo simpleFoam >> {folder}/called; exec {solver} "$@"',
        "foamDictionary": f'{using}[ "$2" = -writePrecision ] || exit 7\n'
        f'exec {dictionary} "${{@/-writePrecision/-precision}}"',
    }
    if version >= 11:
        scripts["foamRun"] = (
            '[ "$1 $2" = "-solver incompressibleFluid" ] || exit 9\n'
            f'{TRANSLATE}echo foamRun >> {folder}/called; exec {solver} "${{@:3}}"'
        )
    (folder / "bin").mkdir(parents=True)
    for name, script in scripts.items():
        (folder / "bin" / name).write_text(f"#!/bin/bash\n{script}\n")
        (folder / "bin" / name).chmod(0o755)
    return {"PATH": f"{folder / 'bin'}:/usr/bin:/bin"}

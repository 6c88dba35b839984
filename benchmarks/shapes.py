"""Cases of our own, made from the hills' files, for what OpenFOAM's examples lack."""

import re
import shutil
from pathlib import Path

from benchmarks.common import edit
from dafoam_bc.commands.demo import BUNDLED
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.foam.io.dictionaries import header


def wedge_pipe(folder: Path) -> Path:
    """A pipe that widens from radius 1 to 1.5, whose wall turns and so makes the flow swirl."""
    shutil.copytree(BUNDLED / "hills/case", folder, ignore=shutil.ignore_patterns("fvOptions"))
    rims = [(x, r, side * 0.04 * r) for side in (-1, 1) for x, r in ((0, 1), (8, 1.5))]
    vertices = " ".join("({} {} {})".format(*corner) for corner in [(0, 0, 0), (8, 0, 0), *rims])
    (folder / "system/blockMeshDict").write_bytes(
        header("dictionary", "blockMeshDict")
        + f"""vertices ({vertices});
        blocks (hex (0 1 3 2 0 1 5 4) (48 20 1) simpleGrading (1 0.1 1));
        boundary (
            upstream {{ type patch; faces ((0 4 2 0)); }}
            downstream {{ type patch; faces ((1 3 5 1)); }}
            pipeWall {{ type wall; faces ((2 4 5 3)); }}
            back {{ type wedge; faces ((0 2 3 1)); }}
            front {{ type wedge; faces ((0 1 5 4)); }}
            axis {{ type empty; faces ((0 1 1 0)); }}
        );""".encode()
    )
    given, copied = "fixedValue; value $internalField", "zeroGradient"
    ends = {"p": (copied, given), "nut": 2 * ("calculated; value $internalField",)}
    for path in (folder / "0").iterdir():
        inlet, outlet = ends.get(path.name, (given, copied))
        open_ends = f"upstream {{ type {inlet}; }} downstream {{ type {outlet}; }}"
        edit(path, '".*stream"   { type cyclic; }', open_ends + " wedge { type wedge; }")
        edit(path, "sides ", "axis ")
    turning = "rotatingWallVelocity; origin (0 0 0); axis (1 0 0); omega 0.2; value uniform (0 0 0)"
    edit(folder / "0/U", "noSlip", turning)
    edit(folder / "system/controlDict", "20000", "1000")
    find_openfoam().run(["blockMesh"], folder, folder)
    return folder


def square_duct(folder: Path, cells: int = 40) -> Path:
    """A quarter of a square duct at Re 3500: walls at y = 0 and z = 0, one cell along the flow."""
    shutil.copytree(BUNDLED / "hills/case", folder)
    corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (0.1, 0), (0.1, 1), (0, 1))]
    vertices = " ".join("({} {} {})".format(*corner) for corner in corners)
    (folder / "system/blockMeshDict").write_bytes(
        header("dictionary", "blockMeshDict")
        + f"""vertices ({vertices});
        blocks (hex (0 1 2 3 4 5 6 7) (1 {cells} {cells}) simpleGrading (1 12 12));
        boundary (
            ductWall {{ type wall; faces ((0 1 5 4) (0 3 2 1)); }}
            upstream {{ type cyclic; neighbourPatch downstream; faces ((0 4 7 3)); }}
            downstream {{ type cyclic; neighbourPatch upstream; faces ((1 2 6 5)); }}
            sides {{ type symmetry; faces ((3 7 6 2) (4 5 6 7)); }}
        );""".encode()
    )
    for path in (folder / "0").iterdir():
        edit(path, "empty", "symmetry")
    edit(folder / "constant/fvOptions", "(0.721 0 0)", "(1 0 0)")
    viscosity = folder / "constant/transportProperties"
    viscosity.write_text(re.sub(r"(?m)^nu .*", f"nu {1 / 3500};", viscosity.read_text()))
    edit(folder / "system/controlDict", "20000", "4000")
    find_openfoam().run(["blockMesh"], folder, folder)
    return folder

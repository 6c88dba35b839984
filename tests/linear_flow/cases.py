"""Small laminar-like cases with a smooth, frozen nut: one for each condition, scheme and source."""

import numpy as np

from benchmarks.common import edit
from benchmarks.differences import Reference
from dafoam_bc.commands.demo import BUNDLED
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import header
from dafoam_bc.foam.io.fields import VELOCITY, VISCOSITY, Field, plain_conditions
from dafoam_bc.mesh.flow import Flow
from tests.helpers import CUBE, append, block_case, cube_patches

DUCT = CUBE * [3, 1, 1] + np.outer(CUBE[:, 0] * CUBE[:, 1], [0, 0.4, 0])
"""It widens along x, so its cells are not orthogonal."""
SECTOR = np.array(
    [[x, *(r * np.array([np.cos(a), np.sin(a)]))] for x, r, a in CUBE * [3, 1, 0.5] + [0, 1, 0]]
)
WEDGE = DUCT + [0, 0.5, -0.5]
WEDGE[:, 2] *= 0.08 * WEDGE[:, 1]
ZERO = "uniform (0 0 0)"
POROUS = """plug { type explicitPorositySource; explicitPorositySourceCoeffs {
    selectionMode cellZone; cellZone middle; type %s } }"""
DARCY = """DarcyForchheimer; DarcyForchheimerCoeffs { d (8000 -2 -1); f (3 1 1); coordinateSystem {
    origin (0 0 0); rotation { type axes; e1 (1 0.5 0); e2 (0 1 0); } } }"""
POWER_LAW = """powerLaw; powerLawCoeffs { C0 2; C1 1.5;
    coordinateSystem { origin (0 0 0); e1 (1 0 0); e2 (0 1 0); } }"""
DRIVE = "drive { type meanVelocityForce; selectionMode all; fields (U); Ubar (1 0 0); }"
ROTOR = (
    "rotor { cellZone middle; origin (0 0 0); axis (1 0 0); omega 0.7; nonRotatingPatches (y1); }"
)


def fixed(value):
    return f"fixedValue; value uniform {value}"


def through(U=(), p=(), z="empty", **more):
    """A duct with an inlet, an outlet and walls, but for the conditions that are given."""
    return {
        "corners": DUCT,
        "cells": "18 10 1" if z in ("empty", "wedge") else "10 6 5",
        "patches": cube_patches(x="patch", z=z, **more.pop("kinds", {})),
        "U": {"x0": fixed("(1 0 0)"), "x1": "zeroGradient", **dict(U)},
        "p": {"x1": fixed(0), **dict(p)},
        **more,
    }


def turning(kind):
    about = f"{kind}; transform rotational; rotationAxis (1 0 0); rotationCentre (0 0 0)"
    return through({"x0": fixed("(1 0.1 0.4)")}, z=about) | {"corners": SECTOR}


OPEN = ("x0", "x1", "y1")
CASES = {
    "linear upwind": through(),
    "upwind": through(scheme="upwind"),
    "LUST": through(scheme="LUST grad(U)"),
    "flux limiter": through(scheme="limitedLinearV 1"),
    "cell limiter": through(gradient="cellLimited Gauss linear 1"),
    "y-z plane": through({"x0": fixed("(0 1 0)")}) | {"corners": np.roll(DUCT, 1, axis=1)},
    "moving wall, slip": through({"y0": fixed("(0.5 0 0)"), "y1": "slip"}),
    "3-D, symmetry": through({"x0": fixed("(1 0 0.3)")}, z="wall", kinds={"z1": "symmetryPlane"}),
    "swirling wedge": through({"x0": fixed("(1 0 0.5)")}, z="wedge") | {"corners": WEDGE},
    "inletOutlet, both ways": through(
        dict.fromkeys(("x0", "x1"), f"inletOutlet; inletValue uniform (1 0.2 0); value {ZERO}"),
        {"x0": "outletInlet; outletValue uniform 0; value uniform 0"},
    ),
    "total pressure": through(
        {"x0": f"pressureInletOutletVelocity; value {ZERO}"},
        {"x0": "totalPressure; p0 uniform 0.8; value uniform 0.8"},
    ),
    "freestream": through(
        dict.fromkeys(OPEN, "freestreamVelocity; freestreamValue uniform (1 0 0)"),
        dict.fromkeys(OPEN, "freestreamPressure; freestreamValue uniform 0"),
        kinds={"y1": "patch"},
    ),
    "periodic, driven": {
        **through(options=DRIVE),
        "corners": CUBE + np.outer(CUBE[:, 1], [0.3, 0, 0]),
        "patches": cube_patches(x="cyclic", z="empty"),
        "U": {},
        "p": {},
    },
    "rotated pair": turning("cyclic"),
    "rotated AMI": turning("cyclicAMI"),
    "MRF": turning("cyclic") | {"rotors": ROTOR},
    "Darcy-Forchheimer": through(options=POROUS % DARCY),
    "power law": through(options=POROUS % POWER_LAW),
}


def built(folder, foam, corners, cells, patches, U, p, stage=True, **more) -> Case:
    mesh = block_case(folder, foam, corners, cells, patches, "1 2 1").mesh
    nut = 0.02 * (2 + np.sin(3 * mesh.centres.sum(axis=1)))
    walls = [patch.name for patch in mesh.patches if patch.is_wall]
    fields = {
        "U": (VELOCITY, np.zeros((len(nut), 3)), dict.fromkeys(walls, "noSlip") | U),
        "p": ("[0 2 -2 0 0 0 0]", 0 * nut, p),
        "nut": (VISCOSITY, nut, dict.fromkeys(walls, fixed(0.01))),
    }
    fields["U"][1][:] = (corners[1] - corners[0]) / np.linalg.norm(corners[1] - corners[0])
    for name, (dimensions, values, given) in fields.items():
        conditions = plain_conditions(mesh.patches) | {k: {"type": v} for k, v in given.items()}
        Field.build(name, dimensions, values, conditions).write(folder / "1" / name)
    for name in ("fvSchemes", "fvSolution"):
        (folder / "system" / name).write_text((BUNDLED / "hills/case/system" / name).read_text())
    edit(folder / "system/fvSolution", "U 0.9", "U 0.8")
    edit(
        folder / "system/fvSchemes",
        "linearUpwind grad(U)",
        more.get("scheme", "linearUpwind grad(U)"),
    )
    append(
        folder / "system/fvSchemes",
        f"gradSchemes {{ grad(U) {more.get('gradient', 'Gauss linear')}; }}",
    )
    middle = " ".join(map(str, np.flatnonzero(np.abs(mesh.centres[:, 0] - 1.5) < 0.6)))
    zone = "{} {{ type cellZone; cellLabels List<label> {}({}); }}".format
    zones = f"2 ( {zone('none', 0, '')} {zone('middle', len(middle.split()), middle)} )"
    (folder / "constant/polyMesh/cellZones").write_bytes(
        header("regIOobject", "cellZones") + zones.encode()
    )
    for key, name in (("options", "fvOptions"), ("rotors", "MRFProperties")):
        if key in more:
            (folder / "constant" / name).write_bytes(
                header("dictionary", name) + more[key].encode()
            )
    return (
        Case.stage(folder, folder.with_name("staged"), foam)
        if stage
        else Case(folder, folder, foam)
    )


def solved(name, folder, foam) -> tuple[Reference, Flow]:
    reference = Reference(built(folder / "case", foam, **CASES[name]), folder / "frozen", 1e-8)
    return reference, reference.solve(0.0)

"""A k-epsilon duct of 600 cells, 3 m by 0.5 m at 2 m/s, with the things that engineers put in."""

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import header
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from tests.helpers import cli

START = "value $internalField;"
ZONE = "selectionMode cellZone; cellZone middle;"
_PROBES = [(1.0, 0.25, 0.05), (2.0, 0.25, 0.05), (2.5, 0.12, 0.05)]
_ATMOSPHERE = "flowDir (1 0 0); zDir (0 1 0); Uref 2; Zref 0.3; z0 uniform 4e-4; zGround uniform 0;"
_FIELDS = {
    "U": ("1 -1", "(2 0 0)", "fixedValue", "zeroGradient", "noSlip"),
    "p": ("2 -2", 0, "zeroGradient", "fixedValue", "zeroGradient"),
    "k": ("2 -2", 0.02, "fixedValue", "zeroGradient", "kqRWallFunction"),
    "epsilon": ("2 -3", 0.012, "fixedValue", "zeroGradient", "epsilonWallFunction"),
    "nut": ("2 -1", 0.003, "calculated", "calculated", "nutkWallFunction"),
}
"""Each one's dimensions, first value, and conditions on the inlet, the outlet and the walls."""
FILES = {
    "system/controlDict": """application simpleFoam; startFrom latestTime; stopAt endTime;
        endTime 200; deltaT 1; writeControl timeStep; writeInterval 200; writePrecision 6;""",
    "system/fvSchemes": """ddtSchemes { default steadyState; } gradSchemes { default Gauss linear; }
        divSchemes { default Gauss linear; div(phi,U) bounded Gauss linearUpwind grad(U);
            div(phi,k) bounded Gauss upwind; div(phi,epsilon) bounded Gauss upwind; }
        laplacianSchemes { default Gauss linear corrected; }
        interpolationSchemes { default linear; } snGradSchemes { default corrected; }""",
    "system/fvSolution": """solvers {
        p { solver PCG; preconditioner DIC; tolerance 1e-10; relTol 0.05; }
        "(U|k|epsilon)" { solver smoothSolver; smoother symGaussSeidel;
            tolerance 1e-11; relTol 0.1; } } SIMPLE { }
        relaxationFactors { fields { p 0.3; } equations { U 0.7; k 0.7; epsilon 0.7; } }""",
    "constant/transportProperties": "transportModel Newtonian; nu 1.2e-5;",
    "constant/turbulenceProperties": """simulationType RAS;
        RAS { RASModel kEpsilon; turbulence on; }""",
}
_MESH = """vertices ((0 0 0)(3 0 0)(3 .5 0)(0 .5 0)(0 0 .1)(3 0 .1)(3 .5 .1)(0 .5 .1));
    blocks (hex (0 1 2 3 4 5 6 7) (40 15 1) simpleGrading (1 1 1));
    boundary (inlet { type %(inlet)s; faces ((0 4 7 3)); } outlet { type patch; faces ((1 2 6 5)); }
    floor { type wall; faces ((0 1 5 4)); } roof { type %(roof)s; faces ((3 7 6 2)); }
    sides { type empty; faces ((0 3 2 1)(4 5 6 7)); });"""
_MIDDLE = """actions (
    { name m; type cellSet; action new; source boxToCell; box (1.4 0.17 -1)(1.6 0.33 1); }
    { name middle; type cellZoneSet; action new; source setToCellZone; set m; });"""
BAFFLE = """internalFacesOnly true; noFields true; baffles { b { type searchableSurface;
    surface searchablePlate; origin (1.5 -1 -1); span (0 %s 2); patches {
    master { name front; type cyclic; neighbourPatch back; }
    slave { name back; type cyclic; neighbourPatch front; } } } }"""


def source(text):
    return {"files": {"constant/fvOptions": f"s {{ {text} }}"}}


def jump(text, top=2):
    condition = f"{text} patchType cyclic; jump uniform 0;"
    return {"baffle": top, "p": {"front": condition, "back": condition}}


def atmosphere(top):
    inlet = "atmBoundaryLayerInlet%s; " + _ATMOSPHERE
    return {
        "roof": "patch",
        "U": {"inlet": inlet % "Velocity", "roof": top},
        "k": {"inlet": inlet % "K", "roof": "zeroGradient;"},
        "epsilon": {"inlet": inlet % "Epsilon", "roof": "zeroGradient;"},
        "nut": {"floor": "nutkAtmRoughWallFunction; z0 uniform 4e-4;", "roof": "calculated;"},
    }


VARIANTS = {
    "plain": {},
    "ramp": {
        "U": {"inlet": "surfaceNormalFixedValue; refValue uniform -1; ramp table ((0 1) (50 2));"}
    },
    "atmosphere": atmosphere("slip;"),
    "sheared top": atmosphere("fixedShearStress; tau (0.015 0 0);"),
    "mapped": {
        "inlet": "mappedPatch; offset (1.5 0 0); sampleRegion region0; sampleMode nearestCell; "
        "samplePatch none",
        "U": {
            "inlet": "mapped; field U; setAverage true; average (2 0 0); interpolationScheme cell;"
        },
    },
    "pressure inlet": {
        "U": {"inlet": "pressureInletVelocity;"},
        "p": {"inlet": "totalPressure; p0 uniform 2;"},
    },
    "Carreau": {
        "files": {
            "constant/transportProperties": "transportModel BirdCarreau; nu 1.2e-5; "
            "BirdCarreauCoeffs { nu0 5e-5; nuInf 1e-5; k 2; n 0.4; }"
        }
    },
    "limit": source("type limitVelocity; selectionMode all; max 50;"),
    "disk": source(
        f"type actuationDiskSource; fields (U); {ZONE} diskDir (1 0 0); Cp 0.3; Ct 0.5; "
        "diskArea 0.01; upstreamPoint (0.5 0.25 0.05);"
    ),
    "fan": jump('fan; jumpTable tableFile; jumpTableCoeffs { file "$FOAM_CASE/0/curve"; }', 1.25),
    "stirred": source(
        f"type scalarSemiImplicitSource; {ZONE} volumeMode specific; "
        "injectionRateSuSp { k (0.1 0); }"
    ),
    "unread resistance": source(
        f"""type explicitPorositySource; explicitPorositySourceCoeffs {{ {ZONE}
        type DarcyForchheimer; d (9e5 8e5 8e5); f (0 0 0); coordinateSystem {{
        origin (0 0 0); rotation {{ type cylindrical; axis (0 0 1); }} }} }}"""
    ),
    "reached limit": source("type velocityDampingConstraint; selectionMode all; UMax 1.9;"),
}


def put(case, name, text, kind="dictionary"):
    (case / name).parent.mkdir(parents=True, exist_ok=True)
    (case / name).write_bytes(header(kind, name.rpartition("/")[2]) + text.encode() + b"\n")


def written(case, files=(), inlet="patch", roof="wall", baffle=None, **conditions):
    """The duct, still to be meshed. `conditions` are by field and patch."""
    mesh = {"system/blockMeshDict": _MESH % {"inlet": inlet, "roof": roof}}
    for name, text in (FILES | mesh | dict(files)).items():
        put(case, name, text, "volScalarField" if name.startswith("0/") else "dictionary")
    for name, (dimensions, first, at_inlet, at_outlet, on_walls) in _FIELDS.items():
        types = {"inlet": at_inlet, "outlet": at_outlet, "floor": on_walls, "roof": on_walls}
        types |= {"sides": "empty"} | ({"front": "cyclic", "back": "cyclic"} if baffle else {})
        given = {patch: f"{kind};" for patch, kind in types.items()} | conditions.get(name, {})
        patches = " ".join(f"{patch} {{ type {text} {START} }}" for patch, text in given.items())
        text = f"dimensions [0 {dimensions} 0 0 0 0]; internalField uniform {first};\n"
        kind = "volVectorField" if name == "U" else "volScalarField"
        put(case, f"0/{name}", f"{text}boundaryField {{ {patches} }}", kind)
    (case / "0/curve").write_text("((0 5) (2 2) (3 0))")
    return case


def meshed(case, foam, **changes):
    written(case, **changes)
    foam.run(["blockMesh"], case, case)
    if "baffle" in changes:
        put(case, "system/createBafflesDict", BAFFLE % changes["baffle"])
        foam.run(["createBaffles", "-overwrite"], case, case)
    put(case, "system/topoSetDict", _MIDDLE)
    foam.run(["topoSet"], case, case)
    return case


def solved(case, foam, solver="simpleFoam", **changes):
    """The duct as its user leaves it: solved, and in ASCII with six digits."""
    foam.run([solver], meshed(case, foam, **changes), case)
    return Case(case, case, foam)


def proposed_study(folder, foam, *options, **changes):
    """What `init` writes for a solved duct, and probes that are a few percent off its flow."""
    case = solved(folder / "case", foam, **changes)
    speeds = Prober(case).operator(Measurements.at(_PROBES, ["Ux"] * 3))(case.flow)
    rows = zip(_PROBES, speeds * [1.02, 1.04, 1.01], strict=True)
    text = "".join(f"{x},{y},{speed:.4f},0.02\n" for (x, y, _), speed in rows)
    (folder / "probes.csv").write_text("x,y,Ux,sigma\n" + text)
    cli("init", "case", "--observations", "probes.csv", *options, cwd=folder)

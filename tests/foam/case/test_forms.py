"""A case means the same in each of the forms that OpenFOAM takes its entries in."""

import re
import shutil

import numpy as np
import pytest

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.foam.equations.inlets import given_velocities
from dafoam_bc.foam.equations.schemes import own_relaxation
from dafoam_bc.foam.solve.freezing import freeze
from dafoam_bc.foam.solve.frozen import FrozenCase
from tests.foam import ducts

ON, OFF = "«on¦yes¦true¦y¦1»", "«off¦no¦false¦none¦n¦0»"
FORMS = {
    "system/controlDict": """«application simpleFoam;¦application "simpleFoam";¦»
        startFrom latestTime; stopAt endTime; endTime «200¦2e2¦200.¦#eval{ 2*100 }»;
        deltaT «1¦1.0»; writeControl timeStep; writeInterval 200;
        «¦writeFormat ascii;¦writeFormat "ascii";» «¦libs ();¦libs ("libfvOptions.so");¦note;»
        «¦functions { }¦functions ();¦DebugSwitches { level 2; }¦title "a; b {";»""",
    "system/fvSchemes": """ddtSchemes { default «steadyState¦Euler¦CrankNicolson 0.9»; }
        gradSchemes { default Gauss linear;
            «grad(U)¦"grad\\(U\\)"¦"grad\\([[:upper:]]\\)"» cellLimited Gauss linear «1¦1.0¦1e0»; }
        up upwind; divSchemes { default Gauss linear;
            «div(phi,U)¦"div\\(phi,U.*\\)"» bounded Gauss linearUpwind grad(U);
            div(phi,k) bounded Gauss «upwind¦$up¦${up}»;
            div(phi,epsilon) «$div(phi,k)¦bounded Gauss upwind»; }
        laplacianSchemes { default Gauss linear «corrected¦limited 1¦limited corrected 1»; }
        interpolationSchemes { default linear; } snGradSchemes { default corrected; }«¦;»""",
    "system/fvSolution": """solvers {
        «p¦"p.*"¦"(p|Phi)"» { solver PCG; preconditioner «DIC;¦{ preconditioner DIC; }»
            tolerance 1e-10; relTol «0.05¦5e-2¦.05»; }
        k { solver smoothSolver; smoother symGaussSeidel; tolerance 1e-11; relTol 0.1; }
        epsilon { $k; } «U { $k; }¦"(?i)u" { $k }¦"U.*" { $k; }» }
        SIMPLE { «¦consistent OFF;» «¦pRefPoint (1 0.2 0.05); pRefValue 0;¦residualControl { }» }
        relaxationFactors { «fields { p 0.3; } equations { U 0.7; k 0.7; epsilon 0.7; }¦p 0.3;
            U 0.7; k 0.7; epsilon 0.7;¦fields { p 0.3; } equations { ".*" 0.7; }¦fields {
            p 0.3; } equations { default 0.7; }¦fields { p 0.3; }
            equations { U 0.1; U 0.7; ".*" 0.7; }» }""",
    "constant/transportProperties": """transportModel «Newtonian¦"Newtonian"»;
        nu «¦nu ¦[0 2 -1 0 0 0 0] ¦nu [0 2 -1 0 0] ¦[m^2 s^-1] ¦nu [ m^2 s^-1 ] »
            «1.2e-5¦0.000012»;""",
    "constant/turbulenceProperties": """simulationType «RAS¦"RAS"»;
        RAS { RASModel «kEpsilon¦"kEpsilon"»; turbulence ON; «¦printCoeffs OFF;» }""",
    "constant/MRFProperties": """«¦idle { cellZone middle; active OFF; origin (0 0 0); axis (0 0 1);
            omega 5; }»
        rotor { cellZone «middle¦"middle"»; «¦active ON;» origin (1.5 0.25 0); axis (0 0 «1¦3»);
        «¦nonRotatingPatches ();¦nonRotatingPatches 1(roof);¦nonRotatingPatches ("r.*" floor);»
        omega «0.5;¦constant 0.5;¦table ((0 0.5) (9 0.5));¦table 2((0 0.5) (9 0.5));¦{
            type constant; value 0.5; omega constant 0.5; }¦polynomial ((0.5 0));» }""",
    "constant/fvOptions": """«¦zone middle;»
        plug { type «explicitPorositySource¦"explicitPorositySource"»; «¦active ON;»
        explicitPorositySourceCoeffs { selectionMode cellZone; cellZone «middle¦"middle"»;
            type DarcyForchheimer; d «¦d ¦[0 -2 0 0 0 0 0] ¦d [0 -2 0 0 0] »(1e5 «2e5¦200000» 1e5);
            f «(1 1 1)¦(1 -1 -1)»; coordinateSystem { origin (0 0 0); «¦type cartesian;»
            «e1 (1 0 0); e2 (0 1 0);¦e3 (0 0 1); e1 (2 0 0);¦rotation { type none; }¦rotation {
            type axisAngle; axis (0 0 1); angle 180; }¦coordinateRotation { type axesRotation;
            e2 (0 1 0); e3 (0 0 1); }¦rotation { type euler; degrees OFF; angles (0 0 0); }» } } }
        «¦cap { type limitVelocity; active OFF; selectionMode all; max 1; }»""",
}
"""Between « and », each form is parted from the next by ¦."""


def rewritten(text, choose):
    text = re.sub(r"\bOFF\b", lambda _: choose(OFF[1:-1].split("¦")), text)
    text = re.sub(r"\bON\b", lambda _: choose(ON[1:-1].split("¦")), text)
    return re.sub("«(.*?)»", lambda match: choose(match[1].split("¦")), text, flags=re.S)


def meaning(case, folder):
    """All that a run takes from the dictionaries, and the flow that the solver makes of them."""
    equations = read_equations(case)
    state = equations.state(case.values("U") @ equations.grid.axes.T, case.values("p"))
    freeze(case, folder)
    return {
        "names": (case.model, equations.held, [patch.name for patch in given_velocities(case)]),
        "numbers": (case.viscosity, *own_relaxation(case)),
        "residual": equations.residual(state, {"nut": case.values("nut")}),
        "step": FrozenCase(folder).read_flow().in_cells,
    }


@pytest.fixture(scope="module")
def plain(foam, tmp_path_factory):
    folder = tmp_path_factory.mktemp("forms")
    files = {name: rewritten(text, lambda forms: forms[0]) for name, text in FORMS.items()}
    ducts.solved(folder / "case", foam, files=files)
    return folder, meaning(Case.stage(folder / "case", folder / "copy", foam), folder / "frozen")


@pytest.mark.parametrize("seed", range(8))
def test_a_case_means_the_same_however_it_is_written(plain, foam, tmp_path, seed):
    folder, expected = plain
    rng = np.random.default_rng(seed)
    shutil.copytree(folder / "case", tmp_path / "case")
    for name, text in FORMS.items():
        ducts.put(tmp_path / "case", name, rewritten(text, lambda forms: str(rng.choice(forms))))
    found = meaning(Case.stage(tmp_path / "case", tmp_path / "copy", foam), tmp_path / "frozen")
    assert found["names"] == expected["names"]
    for key in ("numbers", "residual", "step"):
        assert found[key] == pytest.approx(expected[key], abs=1e-9), key

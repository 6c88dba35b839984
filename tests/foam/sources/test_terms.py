"""Each form of a source, beside the real solver: the solved flow must leave no residual in it."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.foam.equations.patch_rules import fixed_velocity, plain_velocities
from dafoam_bc.foam.equations.schemes import own_relaxation
from dafoam_bc.foam.io.dictionaries import parse, render
from dafoam_bc.foam.io.functions import UnknownForm, value_at
from dafoam_bc.foam.solve.force import BodyForce
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.foam.sources.cells import selected_cells
from tests.foam import ducts
from tests.foam.foundation import as_foundation
from tests.helpers import append

POROUS = "type explicitPorositySource; explicitPorositySourceCoeffs { %s type %s }"
DARCY = "DarcyForchheimer; d (1e5 5e5 2e5); f (1 6 3); coordinateSystem %s"
TILTED = "origin (0 0 0); e1 (1 0.5 0); e2 (0 1 0);"
RESISTANCES = {
    "axis and angle": DARCY
    % "{ origin (0 0 0); rotation { type axisAngle; axis (0 0 2); angle 30; } }",
    "Euler's angles": DARCY % "{ origin (0 0 0); rotation { type euler; angles (30 90 20); } }",
    "STAR-CD's angles": DARCY % "{ origin (0 0 0); rotation { type starcd; angles (30 90 0); } }",
    "axis and direction": DARCY % "{ origin (0 0 0); axis (1 0.5 0); direction (0 0 1); }",
    "cylindrical": DARCY % "{ type cylindrical; origin (1.3 0.1 0); e3 (0 0 1); e1 (1 0 0); }",
    "fixed": f"fixedCoeff; alpha (1 5 2); beta (1 3 2); rhoRef 1; coordinateSystem {{ {TILTED} }}",
}
SEMI_IMPLICIT = "type vectorSemiImplicitSource; %s volumeMode %s; injectionRateSuSp { U %s; }"
SOURCES = {name: POROUS % (ducts.ZONE, text) for name, text in RESISTANCES.items()} | {
    "by a quoted name": POROUS
    % ('selectionMode cellZone; cellZone "middle";', RESISTANCES["fixed"]),
    "linear drag": SEMI_IMPLICIT % (ducts.ZONE, "specific", "((0 0 0) -4)"),
    "linear drag, in all": SEMI_IMPLICIT % (ducts.ZONE, "absolute", "((0 0 0) -0.01)"),
}


def imbalance(case, equations, part=0):
    """The norm of the residual in the zone: that of momentum, or for part 1 of continuity."""
    state = equations.state(case.values("U") @ equations.grid.axes.T, case.values("p"))
    residual = equations.parts(equations.residual(state, {"nut": case.values("nut")}))[part]
    return np.linalg.norm(residual[selected_cells(case, {"cellZone": "middle"})])


@pytest.mark.parametrize("name", SOURCES)
def test_a_resistance_balances_the_solved_flow(foam, tmp_path, name):
    case = ducts.solved(tmp_path, foam, **ducts.source(SOURCES[name]))
    equations = read_equations(case)
    assert not equations.held
    assert imbalance(case, equations) < 0.02 * imbalance(case, replace(equations, porous=()))


def test_a_strong_drag_is_off_the_diagonal_and_so_leaves_the_fluxes_balanced(foam, tmp_path):
    text = SEMI_IMPLICIT % (ducts.ZONE, "specific", "((0 0 0) -15)")
    case = ducts.solved(tmp_path, foam, **ducts.source(text))
    equations = read_equations(case)
    implicit = replace(equations, porous=(replace(equations.porous[0], implicit=(15.0, 0.0)),))
    assert imbalance(case, equations, part=1) < 0.1 * imbalance(case, implicit, part=1)


@pytest.fixture(scope="module")
def solved_duct(foam, tmp_path_factory):
    return ducts.solved(tmp_path_factory.mktemp("duct"), foam).folder


@pytest.fixture
def duct_with(solved_duct, foam, tmp_path):
    """Opens the solved duct with other files, which only we read."""

    def opened(files, installation=foam):
        for name in ("constant", "system", "200"):
            if not (tmp_path / name).exists():
                shutil.copytree(solved_duct / name, tmp_path / name)
        ducts.put(tmp_path, "constant/physicalProperties", "viscosityModel constant; nu 1.2e-5;")
        ducts.put(tmp_path, "constant/momentumTransport", "RAS { model kEpsilon; }")
        for name, text in files.items():
            ducts.put(tmp_path, name, text)
        return Case(tmp_path, tmp_path, installation)

    return opened


@pytest.mark.parametrize(
    "system",
    [
        "tilted;",
        "{ type indirect; name tilted; }",
        "{ origin (0 0 0); rotation axisAngle; axis (0 0 1); angle 26.565051; }",
        "{ origin (0 0 0); rotation axes; e1 (2 1 0); e2 (0 1 0); }",
    ],
)
def test_the_later_versions_forms_of_one_system_agree(duct_with, system):
    def resistance(text):
        files = ducts.source(POROUS % (ducts.ZONE, DARCY % text))["files"]
        named = f"tilted {{ coordinateRotation {{ {TILTED} }} }}"
        files["constant/coordinateSystems"] = f"1 ( {named} )" if "indirect" in text else named
        return read_equations(duct_with(files)).porous[0].linear

    assert resistance(system) == pytest.approx(resistance(f"{{ {TILTED} }}"))


@pytest.mark.parametrize(
    ("selection", "count"),
    [
        ("cellZone middle;", 10),
        ('cellZones ("mid.*" other);', 10),
        ("selectionMode cellSet; cellSet m;", 10),
        ("cellZone all; timeStart 0; duration 1e6;", 600),
        ("cellZone { type box; box (1.4 0.17 -1) (1.6 0.33 1); }", 10),
        ("cellZone { type box; min (1.4 0.17 -1); max (1.6 0.33 1); select outside; }", 590),
        ("cellZone { type cylinder; point1 (0 .25 .05); point2 (1.5 .25 .05); radius .05; }", 60),
        ("cellZone { type sphere; centre (1.5 0.25 0.05); radius 0.04; }", 2),
    ],
)
def test_cells_are_selected_in_each_versions_way(duct_with, selection, count):
    assert selected_cells(duct_with({}), parse(selection.encode(), "")).sum() == count


@pytest.mark.parametrize(
    "speed",
    [
        "omega 6.283185;",
        "rpm 60;",
        "rpm 60 [rpm];",
        "rpm 6.283185 [rad/s];",
        "omega constant 60 [rpm];",
        "omega table ((0 0) (100 6.283185));",
        "omega table ([s] [rpm]) ((0 0) (400 120));",
        "omega { type constant; value 6.283185; }",
        "rpm { type table; values ((0 0) (10 60)); }",
        "omega table; omegaCoeffs { values ((0 0) (10 6.283185)); }",
        "omega polynomial ((0.031415925 1));",
    ],
)
def test_a_rotors_speed_is_its_value_at_the_baselines_time(speed):
    entries = parse(speed.encode(), "")
    key = "omega" if "omega" in entries else "rpm"
    assert value_at(entries, key, 200) == pytest.approx(2 * np.pi if key == "omega" else 60)


def test_a_function_that_cannot_be_evaluated_is_not_guessed_at(duct_with):
    with pytest.raises(UnknownForm):
        value_at(parse(b"omega sine; omegaCoeffs { frequency 1; }", ""), "omega", 0)
    rotor = "r { cellZone middle; origin (0 0 0); axis (0 0 1); omega { type coded; } }"
    with pytest.raises(InputError, match="MRFProperties: r cannot be linearised: its omega"):
        read_equations(duct_with({"constant/MRFProperties": rotor}))


def test_only_the_walls_in_a_zone_turn_with_it_and_only_on_the_line_that_does_so(duct_with, foam):
    rotor = "r { cellZone all; origin (0 0 0); axis (0 0 1); rpm 30; nonRotatingPatches (roof); }"
    case = duct_with({"constant/MRFProperties": rotor})
    floor, roof = case.mesh.patches[2:4]
    x = case.mesh.face_centres[floor.faces, 0]
    assert fixed_velocity(case, floor) == pytest.approx(np.outer(np.pi * x, [0, 1, 0]))
    assert not fixed_velocity(case, roof).any()

    append(case.time / "U", "boundaryField { roof { type MRFnoSlip; value uniform (1 0 0); } }")
    theirs = duct_with({}, as_foundation(foam))
    assert not fixed_velocity(theirs, floor).any() and not read_equations(theirs).held
    assert fixed_velocity(theirs, roof)[:, 0] == pytest.approx(1)


def test_the_foundations_line_ignores_active_and_relaxes_by_the_final_factor(duct_with, foam):
    files = ducts.source("active no; " + SOURCES["fixed"])["files"]
    files["system/fvSolution"] = """relaxationFactors { equations {
        U table ((0 0.1) (400 0.9)); UFinal 0.8; } }"""
    for installation, zones, factor in ((foam, 0, 0.5), (as_foundation(foam), 1, 0.8)):
        case = duct_with(files, installation)
        assert len(read_equations(case).porous) == zones
        assert own_relaxation(case)[0] == pytest.approx(factor)


def test_on_the_foundations_line_a_force_joins_the_sources_in_their_old_file(duct_with, foam):
    def amended(files):
        case = duct_with(files, as_foundation(foam))
        member = MemberInputs(case.values("nut"))
        BodyForce.of(case).enter(np.zeros((600, 3)), member)
        return {name: "".join(map(render, each)) for name, each in member.amendments.items()}

    assert "clouds" in amended({})["constant/fvModels"]
    control = {"system/controlDict": 'libs ("libmine.so");'}
    old = amended({"system/fvOptions": f"s {{ {SOURCES['fixed']} }}", **control})
    assert "clouds" in old["system/fvOptions"] and "constant/fvModels" not in old
    assert '("libmine.so" "liblagrangianParcel.so")' in old["system/controlDict"]


@pytest.mark.parametrize(
    ("rates", "drag", "is_held"),
    [
        ("injectionRateSuSp { U { Su (1 0 0); Sp -4; } }", 4, False),
        ("sources { U { explicit table ((0 (0 0 0)) (9 (1 0 0))); implicit -4; } }", 4, False),
        ("sources { U ((1 0 0) 0); }", 0, False),
        ("U { explicit (1 0 0); implicit -4; }", 4, False),
        ('sources { U { explicit { type exprField; expression "-4*U"; } implicit -1; } }', 1, True),
        ('injectionRateSuSp { U { Sp { type exprField; expression "-mag(U)"; } } }', 0, True),
        ("sources { U { explicit (1 0 0); Sp -4; } }", 0, True),
        ("sources { U ((0 0 0) -4); } growth 2;", 4, True),
        ("sources { U ((1 0 0) 0); } timeStart 0; duration 210;", 0, True),
    ],
)
def test_what_is_not_recognised_of_a_source_is_held(duct_with, rates, drag, is_held):
    text = f"type vectorSemiImplicitSource; {ducts.ZONE} volumeMode specific; {rates}"
    equations = read_equations(duct_with(ducts.source(text)["files"]))
    assert sum(each.linear[0, 0] for each in equations.porous) == drag
    assert bool(equations.held) == is_held


@pytest.mark.parametrize(
    "text",
    [
        "type axialTurbineSource;",
        "type limitVelocity; fields (k);",
        POROUS % (ducts.ZONE, RESISTANCES["fixed"] + " clogging 2;"),
        "type meanVelocityForce; selectionMode all; Ubar (2 0 0); swirl 1;",
    ],
)
def test_no_source_that_may_act_on_the_flow_is_dropped(duct_with, text):
    (held,) = read_equations(duct_with(ducts.source(text)["files"])).held
    assert held.startswith("the source s (")


def test_a_zone_may_be_one_that_the_solver_generates(duct_with):
    zones = """left { type box; zoneType cell; box (0 0 -1) (1.5 1 1); }
        b { type sphere; name middle; centre (1.5 0.25 0.05); radius 0.04; }
        odd { type surface; }"""
    case = duct_with({"constant/zonesGenerator": zones})
    counts = [selected_cells(case, {"cellZone": z}).sum() for z in ("left", "middle", '"l.*"')]
    assert counts == [300, 2, 300]
    with pytest.raises(UnknownForm, match="made by surface"):
        selected_cells(case, {"cellZone": "odd"})


def test_a_flow_rate_with_a_profile_is_plain_and_one_that_follows_the_flow_is_held(duct_with):
    inlet = "boundaryField { inlet { type flowRateInletVelocity; %s; value uniform (2 0 0); } }"
    append(duct_with({}).time / "U", inlet % "profile turbulentBL")
    assert len(plain_velocities(duct_with({}))) == 1 and not read_equations(duct_with({})).held
    append(duct_with({}).time / "U", inlet % "extrapolateProfile yes")
    assert not plain_velocities(duct_with({}))
    assert read_equations(duct_with({})).held == ("U on the patch inlet (flowRateInletVelocity)",)

"""What is read from a case for its linearisation, what is held, and what is refused."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks.common import edit
from benchmarks.differences import Reference
from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.foam.equations.inlets import given_velocities
from dafoam_bc.foam.equations.schemes import read_schemes
from dafoam_bc.foam.io.dictionaries import header
from dafoam_bc.foam.io.zones import read_set, read_zones
from dafoam_bc.mesh.flow import relative_difference
from tests.foam import ducts
from tests.helpers import append
from tests.linear_flow.cases import DARCY, POROUS, ZERO, built, through

FIXED_JUMP = "fixedJump; patchType cyclic; jump uniform 1;"


def test_what_is_not_known_is_held_and_named(foam, tmp_path):
    options = (
        """
    push { type vectorSemiImplicitSource; injectionRateSuSp { U ((1 0 0) 0); } }
    disk { type actuationDiskSource; }
    idle { type actuationDiskSource; active 0; }
    stir { type scalarCodedSource; fields (k); }
    lid { type limitTurbulenceViscosity; }
    """
        + POROUS % DARCY.replace("origin", "type toroidal; origin")
    )
    U = {
        "y1": f"partialSlip; valueFraction uniform 0.5; value {ZERO}",
        "x0": f"flowRateInletVelocity; extrapolateProfile yes; value {ZERO}",
    }
    p = {"x1": "entrainmentPressure; value uniform 0", "y0": "fixedFluxExtrapolatedPressure"}
    case = built(tmp_path / "case", foam, stage=False, **through(U, p, options=options))
    assert read_equations(case).held == (
        "the source disk (actuationDiskSource)",
        "the source plug (explicitPorositySource)",
        "U on the patch x0 (flowRateInletVelocity)",
        "p on the patch x1 (entrainmentPressure)",
        "U on the patch y1 (partialSlip)",
    )


def test_all_that_cannot_be_held_either_is_named_at_once(foam, tmp_path):
    options = """
    dots { type meanVelocityForce; selectionMode points; Ubar (1 0 0); }
    bare { type meanVelocityForce; selectionMode all; }
    """
    built(tmp_path / "case", foam, stage=False, **through(options=options))
    edit(tmp_path / "case/constant/transportProperties", "Newtonian", "BirdCarreau")
    with pytest.raises(InputError) as refusal:
        read_equations(Case(tmp_path / "case", tmp_path / "case", foam))
    expected = [
        "has no field nu, which the linearisation needs for a BirdCarreau fluid",
        "fvOptions: dots cannot be linearised: it selects its cells by points",
        "fvOptions: bare cannot be linearised: it has no Ubar",
    ]
    for words, fault in zip(expected, refusal.value.faults, strict=True):
        assert words in fault


@pytest.mark.parametrize(
    "changes",
    [
        ducts.VARIANTS["fan"],
        ducts.jump("porousBafflePressure; D 1e5; I 6; length 0.1;", top=1.25),
        ducts.VARIANTS["mapped"],
        {"baffle": 1.25, "p": {"front": FIXED_JUMP, "back": FIXED_JUMP}},
    ],
    ids=["fan", "porous", "mapped", "fixed"],
)
def test_jumps_and_recycling_give_the_solvers_sensitivities_by_either_solver(
    foam, tmp_path, changes
):
    reference = Reference(ducts.solved(tmp_path / "case", foam, **changes), tmp_path / "frozen")
    flow, mesh = reference.solve(0.0), reference.case.mesh
    direction = np.cos(mesh.centres @ [3, 8, 0])
    true = reference.slope(direction, 0.02, flow)
    for is_iterative in (False, True):
        linear = reference.linearised(flow, None, is_iterative)
        tangent = reference.tangent(linear, direction)
        assert relative_difference(tangent.U, true.U, mesh.volumes) < 0.1
        gradient = linear.adjoint(sparse.csr_array([true.in_cells]))["nut"][0]
        expected = true.in_cells @ tangent.in_cells
        assert gradient @ (reference.nut * direction) == pytest.approx(expected, rel=0.02)


def test_a_ramped_inlet_has_the_speed_that_it_ended_with(foam, tmp_path):
    case = ducts.solved(tmp_path, foam, **ducts.VARIANTS["ramp"])
    for _ in ("from the flux", "from the table"):
        ((_, velocities),) = given_velocities(case).values()
        assert velocities == pytest.approx(np.tile([2, 0, 0], (15, 1)), abs=1e-4)
        (case.time / "phi").unlink(missing_ok=True)


@pytest.mark.parametrize(
    ("convection", "diffusion", "expected"),
    [
        ("Gauss linearUpwindV soft", "limited 0.5", (0, 1, 0, 0.5, True)),
        ("bounded Gauss limitedLinearV 0.2", "uncorrected", (1, 0, 0.2, 0, False)),
        ("bounded fusedGauss linearUpwind soft", "corrected", (0, 1, 0, 0.5, True)),
        ("Gauss vanLeerV", "limited corrected 0", (1, 0, 1, 0, False)),
    ],
)
def test_the_nearest_scheme_is_taken(foam, tmp_path, convection, diffusion, expected):
    case = built(tmp_path / "case", foam, stage=False, **through())
    append(
        case.folder / "system/fvSchemes",
        f"divSchemes {{ div(phi,U) {convection}; }} gradSchemes {{ soft cellMDLimited Gauss linear "
        f"0.5; }} laplacianSchemes {{ default Gauss linear {diffusion}; }}",
    )
    s = read_schemes(case)
    assert (s.central, s.extrapolated, s.flux_limit, s.convection_limit, s.corrected) == expected
    assert s.relaxation == 0.8


def test_zones_and_sets_are_read_from_binary_files_too(foam, tmp_path):
    case = built(tmp_path / "case", foam, stage=False, **through())
    mesh = case.folder / "constant/polyMesh"
    cells = read_zones(mesh, ["middle"])
    assert (abs(case.mesh.centres[cells, 0] - 1.5) < 0.6).all() and len(cells) == 80
    edit(case.folder / "system/controlDict", "ascii", "binary")
    actions = "actions ({ name copy; type cellSet; action new; source zoneToCell; zone middle; });"
    (case.folder / "system/topoSetDict").write_bytes(header("dictionary", "d") + actions.encode())
    foam.run(["topoSet", "-constant"], case.folder, case.folder)
    assert (np.sort(read_set(mesh, "copy")) == cells).all()
    foam.run(["setsToZones", "-constant"], case.folder, case.folder)
    assert b"binary" in (mesh / "cellZones").read_bytes()
    assert (np.sort(read_zones(mesh, ["copy", "none"])) == cells).all()
    with pytest.raises(InputError, match="has no zone rotor"):
        read_zones(mesh, ["rotor"])

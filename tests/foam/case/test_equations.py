"""What is read from a case for its linearisation, and what is refused."""

import numpy as np
import pytest

from benchmarks.common import edit
from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.equations import read_equations
from dafoam_bc.foam.case.schemes import read_schemes
from dafoam_bc.foam.io.dictionaries import header
from dafoam_bc.foam.io.zones import read_set, read_zone
from tests.helpers import append
from tests.linear_flow.cases import CASES, DARCY, POROUS, ZERO, built, through


def test_every_unknown_condition_and_source_is_named_at_once(foam, tmp_path):
    options = (
        """
    push { type vectorSemiImplicitSource; }
    idle { type actuationDiskSource; active no; }
    dots { type meanVelocityForce; selectionMode points; Ubar (1 0 0); }
    bare { type meanVelocityForce; selectionMode all; }
    """
        + POROUS % DARCY.replace("origin", "type cylindrical; origin")
    )
    U = {
        "y1": f"partialSlip; valueFraction uniform 0.5; value {ZERO}",
        "x0": f"flowRateInletVelocity; extrapolateProfile yes; value {ZERO}",
    }
    p = {"x1": "fixedMean; meanValue 0; value uniform 0"}
    built(tmp_path / "case", foam, stage=False, **through(U, p, options=options))
    edit(tmp_path / "case/constant/transportProperties", "Newtonian", "BirdCarreau")
    with pytest.raises(InputError) as refusal:
        read_equations(Case(tmp_path / "case", tmp_path / "case", foam))
    expected = [
        "transportProperties: the linearisation needs a constant `nu`",
        "U: the condition flowRateInletVelocity with extrapolateProfile on the patch x0",
        "p: the condition fixedMean on the patch x1",
        "U: the condition partialSlip on the patch y1",
        "fvOptions: push cannot be linearised: its type is vectorSemiImplicitSource",
        "fvOptions: dots cannot be linearised: it selects its cells by points",
        "fvOptions: bare cannot be linearised: it has no Ubar",
        "fvOptions: plug cannot be linearised: its coordinate system is cylindrical",
    ]
    for words, fault in zip(expected, refusal.value.faults, strict=True):
        assert words in fault


def test_a_jump_across_a_periodic_pair_is_refused(foam, tmp_path):
    jump = "fixedJump; patchType cyclic; jump uniform 1; value uniform 0"
    case = built(
        tmp_path / "case", foam, stage=False, **CASES["periodic, driven"] | {"p": {"x0": jump}}
    )
    with pytest.raises(InputError, match="fixedJump on the patch x0"):
        read_equations(case)


@pytest.mark.parametrize(
    ("convection", "diffusion", "expected"),
    [
        ("Gauss linearUpwindV soft", "limited 0.5", (0, 1, 0, 0.5, True)),
        ("bounded Gauss limitedLinearV 0.2", "uncorrected", (1, 0, 0.2, 0, False)),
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
    cells = read_zone(mesh, "middle")
    assert (abs(case.mesh.centres[cells, 0] - 1.5) < 0.6).all() and len(cells) == 80
    edit(case.folder / "system/controlDict", "ascii", "binary")
    actions = "actions ({ name copy; type cellSet; action new; source zoneToCell; zone middle; });"
    (case.folder / "system/topoSetDict").write_bytes(header("dictionary", "d") + actions.encode())
    foam.run(["topoSet", "-constant"], case.folder, case.folder)
    assert (np.sort(read_set(mesh, "copy")) == cells).all()
    foam.run(["setsToZones", "-constant"], case.folder, case.folder)
    assert b"binary" in (mesh / "cellZones").read_bytes()
    assert (np.sort(read_zone(mesh, "copy")) == cells).all() and not len(read_zone(mesh, "none"))
    with pytest.raises(InputError, match="has no zone rotor"):
        read_zone(mesh, "rotor")

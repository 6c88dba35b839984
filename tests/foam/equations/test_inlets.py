"""Each kind of inlet on two ranks, of which only one has its faces."""

import re
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from dafoam_bc import InputError
from dafoam_bc.execution.placement import mpirun
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.solve.freezing import freeze
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.foam.solve.relaxation import OWN
from dafoam_bc.foam.solve.solver import SolveOptions, Solver
from dafoam_bc.proposal.rules import inflow_keys, inflow_notes
from dafoam_bc.unknowns.inflow import Inflow, inflow_patches
from tests.foam import ducts
from tests.foam.current import current
from tests.helpers import append

RISING = "table ((0 0.05) (20 0.1))"
DRAWN = {"inlet": "totalPressure; p0 uniform 2;"}


def inlet(text):
    return {"U": {"inlet": text}}


INLETS = {
    "rate": inlet(f"flowRateInletVelocity; volumetricFlowRate {RISING};"),
    "extrapolated": inlet(
        f"flowRateInletVelocity; massFlowRate {RISING}; rhoInlet 1; extrapolateProfile yes;"
    ),
    "normal": inlet(
        "fixedNormalInletOutletVelocity; fixTangentialInflow yes; "
        "normalVelocity { type flowRateInletVelocity; volumetricFlowRate 0.1; "
        "value uniform (2 0 0); }"
    ),
    "mapped": ducts.VARIANTS["mapped"],
    "mean": inlet("fixedMean; meanValue (2 0 0);"),
    "turbulent": inlet(
        "turbulentInlet; referenceField uniform (2 0 0); fluctuationScale (1e-4 0 0);"
    ),
    "in or out": inlet("uniformInletOutlet; uniformInletValue table ((0 (1 0 0)) (20 (2 0 0)));"),
    "expression": inlet('exprFixedValue; valueExpr "vector(1.5 + 2*pos().y(), 0, 0)";'),
    "drawn by the outlet": {
        "U": {
            "inlet": "pressureInletOutletVelocity;",
            "outlet": "flowRateOutletVelocity; volumetricFlowRate 0.1;",
        },
        "p": DRAWN | {"outlet": "zeroGradient;"},
    },
}
RARE = ("mean", "turbulent", "in or out")
OPTIONS = SolveOptions(
    relaxation=OWN,
    probe_tolerance=np.ones(1),
    field_tolerance=1.0,
    check_every=60,
    max_steps=120,
    timeout=None,
    hang_seconds=60,
    is_opening=True,
)


def faster_by_a_tenth(case, folder, ranks):
    """The mean of Ux in the duct, over the baseline's."""
    keys = inflow_keys(case)
    options = Inflow.Options(speed_sigma=np.log(1.1), patches=keys.get("patches"))
    nut = SimpleNamespace(options=SimpleNamespace(known=None))
    inputs = MemberInputs(case.values("nut"))
    Inflow(**Inflow.build(case, options, nut)).enter(np.ones(1), inputs)
    freeze(case, folder / "frozen", ranks)
    frozen = FrozenCase(folder / "frozen")
    launcher = mpirun(ranks, case.foam) if ranks > 1 else ()
    (folder / "member").mkdir()
    solver = Solver(frozen, case.foam, lambda flow: np.zeros(1), launcher)
    flow = solver.solve(folder / "member", inputs, frozen.read_flow(), OPTIONS).flow
    return flow.U[:, 0].mean() / case.values("U")[:, 0].mean()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in RARE)) for name in INLETS]
)
def test_a_member_takes_the_inferred_speed(tmp_path, name):
    case = ducts.solved(tmp_path / "case", current(), **INLETS[name])
    assert faster_by_a_tenth(case, tmp_path, ranks=2) == pytest.approx(1.1, abs=0.005)
    assert bool(inflow_notes(case)) == (name == "expression")


@pytest.fixture(scope="module")
def solved(foam, tmp_path_factory):
    return ducts.solved(tmp_path_factory.mktemp("duct"), foam)


@pytest.fixture
def duct_with(solved, tmp_path):
    """Opens the solved duct with other conditions, which only we read."""

    def opened(**conditions):
        shutil.copytree(solved.folder, tmp_path, dirs_exist_ok=True)
        for name, patches in conditions.items():
            text = " ".join(f"{patch} {{ type {each} }}" for patch, each in patches.items())
            append(tmp_path / "200" / name, f"boundaryField {{ {text} }}")
        return Case(tmp_path, tmp_path, solved.foam)

    return opened


@pytest.mark.parametrize(
    ("conditions", "cause"),
    [
        (inlet("pressureInletVelocity;") | {"p": DRAWN}, r"drawn by the pressure \(totalPressure"),
        (inlet("mapped; setAverage no;"), "from elsewhere in the flow"),
        (inlet("uniformFixedValue; uniformValue { type sampled; }"), "from elsewhere in the flow"),
        (inlet("turbulentDFSEMInlet;"), "a new random inflow"),
        (inlet("mixed; valueFraction uniform 0.5;"), "blends a given velocity"),
    ],
)
def test_an_inflow_that_cannot_be_inferred_is_refused_with_the_true_cause(
    duct_with, conditions, cause
):
    case = duct_with(**conditions)
    (note,) = inflow_notes(case)
    assert not inflow_keys(case) and "the patch inlet" in note
    for names in (None, ["inlet"]):
        with pytest.raises(InputError, match=cause):
            inflow_patches(case, names)


def test_beside_a_plain_inlet_another_kind_is_inferred_once_init_has_named_it(duct_with, tmp_path):
    boundary = tmp_path / "constant/polyMesh/boundary"
    case = duct_with(
        U={"inlet": "fixedMean;", "roof": "fixedValue; value uniform (0 -0.1 0);"},
    )
    boundary.write_text(re.sub(r"(roof\s*\{\s*type\s+)wall", r"\1patch", boundary.read_text()))
    assert [patch.name for patch in inflow_patches(case)] == ["roof"]
    assert inflow_keys(case) == {"speed_sigma": 0.05, "patches": ["roof", "inlet"]}

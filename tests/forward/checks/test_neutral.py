"""A member with nothing changed must give the baseline, or the run stops before its first step."""

import numpy as np
import pytest

from dafoam_bc.forward.checks.neutral import compared
from dafoam_bc.mesh.flow import Flow
from tests.foam import ducts
from tests.helpers import cli, solved, summary, wrapped_solver

PLUG = """type explicitPorositySource; explicitPorositySourceCoeffs { selectionMode cellZone;
    cellZone middle; type powerLaw; C0 1; C1 2; coordinateSystem { origin (0 0 0); rotation {
    type none; } } }"""
DROPS_THE_PLUG = """if grep -qs bodyForce constant/fvOptions; then
    echo "s { active no; }" >> constant/fvOptions; fi"""
"""What a solver did that read only the file to which a force was added."""
HALVES_THE_INFLOW = """for U in [0-9]*/U; do grep -qa "^        type fixedValue;" $U &&
    echo "boundaryField { inlet { value uniform (1 0 0); } }" >> $U; done"""


@pytest.mark.parametrize(
    ("fault", "culprit"),
    [(DROPS_THE_PLUG, "[stress]"), (HALVES_THE_INFLOW, "[inflow]")],
    ids=["plug", "inlet"],
)
def test_a_member_that_is_another_case_stops_the_run_and_is_explained(
    foam, tmp_path, fault, culprit
):
    ducts.proposed_study(tmp_path, foam, **ducts.source(PLUG))
    output = cli("run", cwd=tmp_path, code=1, env=wrapped_solver(tmp_path, fault))
    output = " ".join(output.split())
    assert "a member with nothing changed does not give the baseline" in output
    assert "After 10 steps, U differs by up to" in output
    assert f"from how {culprit} enters" in output
    assert not solved(tmp_path)
    assert "ready to run" in cli("check", cwd=tmp_path)


@pytest.mark.parametrize(("name", "speed"), [("ramp", 2), ("atmosphere", 1.86)])
def test_an_inlet_that_works_out_its_own_values_is_inferred_about_them(foam, tmp_path, name, speed):
    ducts.proposed_study(tmp_path, foam, **ducts.VARIANTS[name])
    cli("run", cwd=tmp_path, draws=False)
    found = summary(tmp_path)
    assert found["inflow"]["speed"]["baseline"] == pytest.approx(speed, abs=0.005)
    assert found["linearisation"]["mismatch"] < 0.05 and "held" not in found["linearisation"]
    (U,) = tmp_path.glob("run/posterior/*/U")
    assert (b"inletOutlet" in U.read_bytes()) == (name == "atmosphere")


def test_a_flow_that_moves_may_differ_by_as_much_but_a_pressure_alone_is_noticed(channel):
    rng, cells = np.random.default_rng(0), channel.mesh.cell_count
    start = Flow.of(np.ones((cells, 3)), np.linspace(0, 1, cells))
    plain, member = (Flow(start.vector + rng.normal(0, 0.02, 4 * cells), cells) for _ in range(2))
    assert compared(start, plain, member, channel.mesh) is None
    assert "U differs" in compared(plain, plain, member, channel.mesh)
    steeper = Flow.of(start.U, 1.1 * start.p)
    assert compared(start, start, steeper, channel.mesh).startswith("p differs by up to 0.1 m2/s2")

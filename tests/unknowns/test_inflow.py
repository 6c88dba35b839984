"""Runs that infer the inflow, and errors that measurements share, from a known truth."""

import numpy as np
import pytest

from benchmarks.common import edit
from benchmarks.differences import Reference
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from tests.foam import ducts
from tests.helpers import append, cli, linearising, summary
from tests.linear_flow import cases

STUDY = """\
case = "case"
output = "run"
[prior]
sigma = 0.05
length_scales = 1
wall_layer = 0.1
[inflow]
angle_sigma = 3
[observations]
file = "probes.csv"
pressure_reference = "unknown"
[inversion]
"""


@pytest.mark.parametrize("method", ['method = "gauss-newton"', "members = 8\nmax_iterations = 2"])
def test_the_speed_the_angle_and_the_pressure_level_are_found(foam, tmp_path, method):
    true_inlet = 1.06 * np.array([np.cos(np.radians(4)), np.sin(np.radians(4)), 0])
    (tmp_path / "true").mkdir()
    given = cases.through({"x0": cases.fixed("({} {} {})".format(*true_inlet))})
    truth = cases.built(tmp_path / "true/case", foam, **given)
    flow = Reference(truth, tmp_path / "true/frozen", 1e-6).solve(0.0)
    points = np.array([(x, y, 0.5) for x in (0.3, 1.5) for y in (0.3, 0.7)])
    stations = Measurements.at(np.repeat(points, 3, axis=0), ["Ux", "Uy", "p"] * 4)
    values = Prober(truth).operator(stations)(flow).reshape(4, 3) + [0, 0, 50]
    rows = np.column_stack([points[:, :2], values, np.full(4, 0.002)])
    np.savetxt(tmp_path / "probes.csv", rows, delimiter=",", header="x,y,Ux,Uy,p,sigma")
    cases.built(tmp_path / "case", foam, **cases.through(), stage=False)
    (tmp_path / "study.toml").write_text(STUDY + method)

    output = cli("run", cwd=tmp_path)
    result = summary(tmp_path)
    for name, true, most in (("speed", 1.06, 0.01), ("angle", 4, 1)):
        found = result["inflow"][name]
        assert abs(found["posterior"] - true) < 3 * found["std"] < 3 * most
    assert result["shared_errors"][0]["estimate"] == pytest.approx(50, abs=0.05)
    assert "Inflow angle" in output
    assert "inflow angle" in (tmp_path / "run/report.html").read_text().lower()


def test_ubar_and_a_files_offset_are_told_apart(study, channel):
    y = np.array([0.01, 0.02, 0.05, 0.1, 0.3, 0.6, 0.9])
    U = np.interp(y, channel.mesh.centres[:, 1], channel.values("U")[:, 0])
    for name, values in (("probes.csv", 1.04 * U), ("biased.csv", 1.04 * U + 0.05)):
        rows = np.column_stack([y, values, 0 * y + 0.005])
        np.savetxt(study / name, rows, delimiter=",", header="y,Ux,sigma")
    append(
        linearising(study) / "study.toml",
        '[inflow]\n[[observations.files]]\nfile = "biased.csv"\noffset_sigma = 0.05',
    )
    cli("run", cwd=study, draws=False)
    result = summary(study)
    speed, (offset,) = result["inflow"]["speed"], result["shared_errors"]
    assert speed["posterior"] == pytest.approx(1.04, abs=0.01) and speed["std"] < 0.01
    assert (offset["where"], offset["estimate"]) == ("biased.csv", pytest.approx(0.05, abs=0.003))
    assert result["warnings"] == []

    edit(study / "study.toml", "offset_sigma = 0.05", "offset_sigma = 0.005")
    assert "biased.csv" in cli("run", cwd=study, code=2)
    assert "needs a Ux offset of" in cli("run", "--restart", cwd=study, draws=False)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("[inflow]\nangle_sigma = 1", "has no angle that could change"),
        ('[inflow]\npatches = ["inlet"]', "gives no U on 'inlet'"),
        ("[inflow]\nspeed_sigma = 5", "write 5% as 0.05"),
        ("[stress]\nsigma = 20", "write 20% as 0.2"),
    ],
)
def test_what_cannot_be_inferred_is_refused_with_the_cure(study, table, message):
    append(study / "study.toml", table)
    assert message in cli("check", cwd=study, code=2)


def test_an_inlet_that_gives_the_normal_velocity_is_found_faster(foam, tmp_path):
    """The probes are from the same duct at 2.12 m/s, whose pressure drop is 0.140."""
    inlet = (
        "fixedNormalInletOutletVelocity; fixTangentialInflow yes; "
        "normalVelocity { type fixedValue; value uniform (2 0 0); }"
    )
    ducts.solved(tmp_path / "case", foam, U={"inlet": inlet})
    speeds = {1.1: (2.145, 2.142, 2.145), 2.2: (2.171, 2.168, 2.171)}
    rows = (
        f"{x},{y},{u},0.02\n"
        for x in speeds
        for y, u in zip((0.12, 0.25, 0.38), speeds[x], strict=True)
    )
    (tmp_path / "probes.csv").write_text("x,y,Ux,sigma\n" + "".join(rows))
    cli("init", "case", "--observations", "probes.csv", cwd=tmp_path)
    cli("run", cwd=tmp_path, draws=False)
    result = summary(tmp_path)
    assert result["inflow"]["speed"]["posterior"] == pytest.approx(2.12, abs=0.01)
    assert result["quantities"]["pressure drop"]["posterior"] == pytest.approx(0.140, abs=0.005)

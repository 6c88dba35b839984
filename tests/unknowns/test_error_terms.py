"""The discrepancy, the part of nut that is common to the flow, and the uncertain k."""

import tomllib
from unittest.mock import patch

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.common import edit
from dafoam_bc.config.loading import settings_from
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.turbulence import kinetic_energy, turbulence_fields
from dafoam_bc.measured.reader import Reader
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.prober import Prober
from dafoam_bc.problem.problem import load_unknowns
from dafoam_bc.problem.workspace import open_workspace
from dafoam_bc.quantities.quantity import QuantitySpec, build_quantity
from dafoam_bc.store.predictions import read_predictions
from dafoam_bc.unknowns.discrepancy import Discrepancy
from tests.helpers import cli, cube_patches
from tests.linear_flow import cases
from tests.taylor import check_derivative, check_inputs, check_map

POINTS = [(4, 0.8, 0.05), (9, 0.4, 0.05)]


def unknowns_of(case, folder, tables):
    text = f"case = '{case.folder}'\noutput = 'run'\nobservations.file = 'unread.csv'\n{tables}"
    settings = settings_from(tomllib.loads(text), folder, "study")
    with open_workspace(settings, with_observations=False) as workspace:
        return load_unknowns(workspace, case)[0]


@pytest.fixture(scope="module")
def unknowns(step_case, tmp_path_factory):
    tables = """prior = { kernel = "local", sigma = 0.3, common_sigma = 0.5 }
        inflow = {}
        discrepancy = { sigma = 0.2 }
        turbulence = { sigma = 0.4 }"""
    return unknowns_of(step_case, tmp_path_factory.mktemp("terms"), tables)


def only(unknowns, name, values):
    w = np.zeros(len(unknowns.variances))
    w[unknowns.shares[name]] = values
    return w


def beside(case, name):
    return case.mesh.owner[next(each for each in case.mesh.patches if each.name == name).faces]


def test_the_discrepancy_has_its_size_and_leaves_what_the_case_prescribes(unknowns, step_case):
    discrepancy = unknowns.get("discrepancy")
    [term] = discrepancy.terms().values()
    rng = np.random.default_rng(0)
    check_map(term, rng.normal(size=len(discrepancy.variances)))
    samples = term(rng.normal(size=(400, len(discrepancy.variances))))
    std, k = Flow(samples.std(axis=0), 2988), step_case.values("k")
    U, p = std.U / np.sqrt(k)[:, None] / 0.2, std.p / k / 0.2
    x, y, _ = step_case.mesh.centres.T
    inner = (abs(x - 8) < 4) & (abs(y - 1) < 0.3)
    assert [*U[inner].mean(axis=0), p[inner].mean()] == pytest.approx([1, 1, 0, 1], abs=0.1)
    floor = beside(step_case, "floorWall")[10:]
    assert np.median(U[floor, 0]) == pytest.approx(1, abs=0.1)
    assert U[floor, 1].max() < 0.3
    assert U[beside(step_case, "inlet")].max() < 0.3
    assert p[beside(step_case, "outlet")].max() < 0.3
    rate = build_quantity(QuantitySpec(name="q", kind="flow-rate"), Prober(step_case))
    assert samples @ rate.operator.channels.matrix.T == pytest.approx(0, abs=1e-15)
    cell = np.flatnonzero(inner)[0]
    parts = samples[:, [3 * cell, 3 * cell + 1, 3 * 2988 + cell]]
    assert np.corrcoef(parts.T) == pytest.approx(np.eye(3), abs=0.15)


def velocities_on(folder, foam, **case):
    """The discrepancy's part of U for a unit of each g, (cells, d, 3), where sigma sqrt(k) is 1."""
    case = cases.built(folder, foam, **case, stage=False)
    with patch(
        "dafoam_bc.unknowns.discrepancy.kinetic_energy", lambda _: np.ones(len(case.flow.p))
    ):
        return Discrepancy.build(case, Discrepancy.Options(1), None)["velocities"], case.mesh


def test_the_discrepancy_keeps_to_mirrors_wedges_and_sectors(foam, tmp_path):
    mirrored = cases.through(z="wall", kinds={"z1": "symmetryPlane"})
    U, mesh = velocities_on(tmp_path / "mirror", foam, **mirrored)
    at_mirror = np.linalg.norm(
        mesh.centres - mesh.points.max(axis=0) * [1, 0.6, 1], axis=1
    ).argmin()
    along, _, through = np.linalg.norm(U[at_mirror], axis=0)
    assert through < 0.25 < 0.9 < along

    wedge = cases.through(z="wedge") | {"corners": cases.WEDGE}
    U, _ = velocities_on(tmp_path / "wedge", foam, **wedge)
    assert U.shape[1] == 2
    assert not U[..., 2].any()  # it has no swirl

    sector = cases.turning("cyclic") | {"cells": "3 3 60"}
    for side in ("y0", "y1"):  # flat walls would not repeat
        sector["patches"][side] = cube_patches(y="patch")[side]
    U, _ = velocities_on(tmp_path / "sector", foam, **sector)
    turn = Rotation.from_rotvec([0.5, 0, 0]).as_matrix()
    assert U[:9] @ turn.T == pytest.approx(U[-9:], abs=0.03)


def test_k_follows_nut_and_the_inflow_once_each_and_changes_no_solve(unknowns, step_case):
    probe = Prober(step_case).operator(Measurements.at(POINTS[:1], "k"))

    def factor(w):
        return (probe.under(unknowns.conditions(w))(step_case.flow) / probe(step_case.flow)).item()

    assert factor(only(unknowns, "common_k", 1)) == pytest.approx(np.exp(0.4), rel=0.01)
    assert factor(only(unknowns, "common", 1)) == pytest.approx(np.exp(0.5), rel=0.03)
    assert factor(only(unknowns, "inflow", np.log(1.1) / 0.05)) == pytest.approx(1.1**2)
    w = np.random.default_rng(0).normal(size=len(unknowns.variances))
    names = [name for name, own in unknowns.shares.items() if unknowns.after_solve[own].all()]
    assert names == ["turbulence", "common_k", "discrepancy"]
    assert np.array_equal(unknowns.inputs(w * unknowns.after_solve).nut, unknowns.nut.baseline)
    check_inputs(unknowns, w)


@pytest.mark.parametrize("name", ["step_case", "channel"])
def test_speeds_k_and_intensity_are_read_by_their_formulas(name, request):
    case = request.getfixturevalue(name)  # the channel's model has no k
    cell = case.mesh.cell_count // 3
    probes = Measurements.at([case.mesh.centres[cell]] * 4, ["Ux", "Umag", "k", "TI"])
    U, k = case.values("U")[cell], kinetic_energy(case)[cell]
    assert k > 0
    for average, speed in (("vector", np.linalg.norm(U)), ("scalar", np.sqrt(U @ U + 1.5 * k))):
        read = Prober(case).operator(probes, speed_average=average)
        expected = [U[0], speed, k, np.sqrt(2 * k / 3) / speed]
        assert read(case.flow) == pytest.approx(expected)
        twice = Operator.joined([read, read]).averaged(np.tile(np.arange(4), 2), np.full(8, 0.5))
        assert twice(case.flow) == pytest.approx(expected)


def test_each_file_has_its_own_average_and_held_out_ones_follow_the_study(step_case, tmp_path):
    for name, x in (("cups", 4), ("laser", 5), ("unseen", 6)):
        (tmp_path / f"{name}.csv").write_text(f"x,y,speed,sigma\n{x},0.5,0.2,0.1\n")
    files = [{"file": "cups.csv"}, {"file": "laser.csv", "speed_average": "vector"}]
    table = {"case": "case", "output": "run", "validation": {"file": "unseen.csv"}}
    table["observations"] = {"files": files, "speed_average": "scalar"}
    reader = Reader(settings_from(table, tmp_path, "study"))
    for held_out in (None, reader.settings.validation):
        assert reader.probes(Prober(step_case), held_out).operator.scalar.tolist() == [0]


def test_the_jumps_in_k_are_those_between_its_cells(step_case):
    mesh, k, cell = step_case.mesh, step_case.values("k"), 1000
    sides = np.flatnonzero((mesh.owner[: len(mesh.neighbour)] == cell) | (mesh.neighbour == cell))
    steps = k[mesh.owner[sides]] - k[mesh.neighbour[sides]]
    probes = Measurements.at([mesh.centres[cell]] * 2, ["k", "TI"])
    of_k, of_intensity = Jumps(Prober(step_case), step_case.flow).at(probes)
    assert of_k == pytest.approx(np.sqrt(steps @ steps / 2))
    assert 0 < of_intensity < 0.2


def test_readings_of_k_have_their_derivatives(unknowns, step_case):
    prober, flow = Prober(step_case), step_case.flow
    probes = Measurements.at(POINTS * 5, np.repeat(["Uy", "Umag", "k", "TI", "p"], 2))
    reference = np.array([12, 1, 0.05])
    parts = [prober.operator(probes, reference, average) for average in ("vector", "scalar")]
    parts.append(build_quantity(QuantitySpec(name="q", kind="pressure-drop"), prober).operator)
    operator = Operator.from_arrays(Operator.joined(parts).arrays())
    w = np.random.default_rng(1).normal(size=len(unknowns.variances))
    direct = unknowns.direct_derivative(operator, flow, w)
    matrix = direct.adjoint(np.eye(21))
    sees_k = matrix[:, unknowns.shares["turbulence"]].any(axis=1)
    assert np.flatnonzero(~sees_k).tolist() == [0, 1, 2, 3, 10, 11]
    sizes = np.linalg.norm(matrix, axis=1)  # so that no reading hides another
    check_derivative(
        lambda w: operator.under(unknowns.conditions(w))(flow) / sizes,
        w,
        lambda steps: direct.tangent(steps) / sizes,
        lambda weights: direct.adjoint(weights / sizes),
    )
    under = operator.under(unknowns.conditions(w))
    check_derivative(
        lambda x: under(Flow(x, 2988)) / sizes,
        flow.in_cells,
        lambda steps: steps @ under.jacobian(flow).T / sizes,
        scale=0.01,
    )


def test_omega_gives_back_nut_exactly_even_where_k_or_nut_is_zero():
    k, nut = np.exp(np.random.default_rng(0).normal(scale=4, size=(2, 10_000)))
    k[:2], nut[1:3] = 0, 0
    found = {name: each.values for name, each in turbulence_fields(k, nut).items()}
    assert np.array_equal(found["k"] / found["omega"], nut)
    assert found["k"][3:] == pytest.approx(k[3:])
    assert found["omega"].min() > 1e-15


@pytest.mark.parametrize("method", ["gauss-newton", "enrml"])
def test_a_study_of_speeds_and_k_delivers_a_case_that_reads_as_solved(method, study, channel, foam):
    """The channel's model has no k, so it is estimated. A fifth more than that is measured."""
    probes = Measurements.at(
        [(*channel.mesh.centres[0, :1], y, channel.mesh.centres[0, 2]) for y in (0.1, 0.4, 0.8)]
        * 2,
        np.repeat(["Umag", "k"], 3),
    )
    speeds, k = Prober(channel).operator(probes, None, "scalar")(channel.flow).reshape(2, 3)
    rows = np.column_stack([probes.points[:3, 1], speeds * [1.02, 0.99, 1], 1.2 * k, 0.02 * k])
    np.savetxt(study / "probes.csv", rows, delimiter=",", header="y,speed,tke,tke_err", comments="")
    (study / "study.toml").unlink()
    cli("init", "case", "--observations", "probes.csv", "--speed-average", "scalar", cwd=study)
    edit(study / "study.toml", "mesh_error = 0.3", "mesh_error = 0")
    if method == "enrml":
        edit(study / "study.toml", 'kernel = "local"', "length_scales = 0.25")
        edit(study / "study.toml", '"gauss-newton"', '"enrml"')
        edit(study / "study.toml", "members = 200", "members = 8")
        edit(study / "study.toml", "max_iterations = 10", "max_iterations = 2")
    cli("run", cwd=study, draws=method != "enrml")

    table = read_predictions(study / "run/predictions.csv")
    is_k = table["quantity"] == "k"
    assert table["posterior"][is_k] == pytest.approx(1.2 * k, rel=0.1)
    assert (table["solved"] != table["posterior"]).tolist() == (~is_k).tolist()
    delivered = Case(study / "run/posterior", study, foam)
    read = Prober(delivered).operator(
        Measurements.at(np.repeat(probes.points[:3], 2, 0), table["quantity"]), None, "scalar"
    )
    assert read(delivered.flow) == pytest.approx(table["solved"], rel=1e-6)
    assert np.array_equal(
        delivered.values("k") / delivered.values("omega"), delivered.values("nut")
    )
    assert "simpleFoam" in (study / "run/posterior/README.md").read_text()


@pytest.mark.parametrize("kernel", ['kernel = "local"', "length_scales = [3, 0.5, 3]"])
def test_the_common_part_obeys_the_region_and_known_values(kernel, step_case, tmp_path):
    (tmp_path / "known.csv").write_text("x,y,nut\n9,0.8,0.01\n")
    tables = f"""[prior]\n{kernel}\ncommon_sigma = 0.5\nknown = "known.csv"
        region = [[2, -1, -1], [20, 9, 1]]"""
    unknowns = unknowns_of(step_case, tmp_path, tables)
    change = unknowns.log_ratio(only(unknowns, "common", 1), slice(None)) - unknowns.nut.mean
    assert not change[step_case.mesh.centres[:, 0] < 2].any()
    at = Prober(step_case).scalar(np.array([(9, 0.8, 0.05), (15, 1.2, 0.05)]))
    known, free = at @ change
    assert abs(known) < 0.01
    assert 0.35 < free < 0.55  # the walls still take some
    assert np.abs(change[beside(step_case, "floorWall")]).max() < 0.12

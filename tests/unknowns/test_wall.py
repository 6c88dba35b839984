"""Friction under a wall function: how it follows the inflow, and how it is corrected."""

import shutil
import tomllib

import numpy as np
import pytest

from benchmarks.differences import Reference
from dafoam_bc.config.loading import settings_from
from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.foam.solve.solver import Solver
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.prober import Prober
from dafoam_bc.problem.problem import load_unknowns
from dafoam_bc.problem.workspace import open_workspace
from dafoam_bc.quantities.quantity import QuantitySpec, build_quantity
from dafoam_bc.unknowns.joint import Unknowns
from dafoam_bc.unknowns.moments import moment_fields
from dafoam_bc.unknowns.wall import Wall, has_wall_functions
from tests.helpers import append, cli, summary
from tests.linear_flow import cases
from tests.taylor import check_derivative, check_inputs
from tests.unknowns.toy_offset import Offset

STUDY = """\
case = "case"
output = "run"
[prior]
sigma = 0.02
length_scales = 1
wall_layer = 0.1
[wall]
[observations]
file = "probes.csv"
[[quantities]]
name = "drag"
kind = "force"
patch = "y0"
[validation]
truth_case = "true/case"
[inversion]
"""


@pytest.fixture(scope="module")
def unknowns(step_case, tmp_path_factory):
    """Those of the step, with all four kinds."""
    text = f"""case = '{step_case.folder}'
        output = 'run'
        prior = {{ length_scales = [12, 1, 12] }}
        observations = {{ file = 'unread.csv' }}
        stress = {{}}
        inflow = {{ angle_sigma = 2 }}
        wall = {{ sigma = 0.3 }}"""
    settings = settings_from(tomllib.loads(text), tmp_path_factory.mktemp("wall"), "study")
    with open_workspace(settings, with_observations=False) as workspace:
        return load_unknowns(workspace, step_case)[0]


def on_floor(kind):
    return Measurements.at([(x, 0, 0.05) for x in (3, 12, 16, 20)], kind)


def test_the_walls_prior_has_its_sigma_everywhere_and_is_smooth(unknowns, step_case):
    wall, mesh = unknowns.get("wall"), step_case.mesh
    assert np.linalg.norm(wall.modes, axis=1) == pytest.approx(0.3)
    assert wall.modes.shape[1] <= 33
    floor = next(patch for patch in mesh.patches if patch.name == "floorWall")
    rows = np.flatnonzero(np.isin(wall.faces[wall.walls], mesh.faces_of([floor])))
    rows = wall.modes[rows[np.argsort(mesh.face_centres[wall.faces[wall.walls[rows]], 0])]] / 0.3
    assert np.sum(rows[1:] * rows[:-1], axis=1).min() > 0.9
    assert rows[0] @ rows[-1] == pytest.approx(0.5, abs=0.05)


def test_tangents_and_adjoints_of_the_joined_unknowns_are_their_derivatives(unknowns):
    w = np.random.default_rng(1).normal(size=len(unknowns.variances))
    assert check_inputs(unknowns, w) == {"nut", "force", "inflow", "boundary_nut"}


def test_readings_have_their_derivatives_by_the_coefficients_and_by_the_flow(unknowns, step_case):
    prober, rng, flow = Prober(step_case), np.random.default_rng(0), step_case.flow
    parts = [prober.operator(on_floor(kind)) for kind in ("tau_x", "tau")]
    parts.append(prober.operator(Measurements.at([(4, 0.8, 0.05)], "p")))
    lift = {"direction": [0, 1, 0], "speed": 1, "area": 1, "follow_inflow": True}
    for kind, keys in (("reattachment", {}), ("force", lift)):
        wanted = QuantitySpec(name="q", kind=kind, patch=["floorWall"], **keys)
        parts.append(build_quantity(wanted, prober).operator)
    operator = Operator.from_arrays(Operator.joined(parts).arrays())
    offset = Offset(0.01 * rng.normal(size=(len(flow.in_cells), 3)))
    others = {name: unknowns.get(name) for name in list(unknowns.shares)[1:]}
    unknowns = Unknowns(unknowns.nut, others | {"offset": offset})
    assert (unknowns.beside_nut, unknowns.nonlinearisable) == (list(others), [])
    w = rng.normal(size=len(unknowns.variances))
    under = operator.under(unknowns.conditions(w))
    direct = unknowns.direct_derivative(operator, flow, w)
    matrix = direct.adjoint(np.eye(len(operator.channel)))
    for name in ("inflow", "offset"):
        assert matrix[:, unknowns.shares[name]].any(axis=1).all()

    sizes = np.linalg.norm(matrix, axis=1)  # so that no reading hides another
    check_derivative(
        lambda w: operator.under(unknowns.conditions(w))(flow) / sizes,
        w,
        lambda steps: direct.tangent(steps) / sizes,
        lambda weights: direct.adjoint(weights / sizes),
    )
    check_derivative(
        lambda x: under(Flow(x, 2988)) / sizes,
        flow.in_cells,
        lambda steps: steps @ under.jacobian(flow).T / sizes,
        scale=0.01,
    )


def test_moments_taken_in_blocks_are_those_of_all_the_samples(unknowns, monkeypatch):
    monkeypatch.setattr("dafoam_bc.unknowns.moments._VALUES_AT_ONCE", 3 * 6 * 2988)
    samples = np.random.default_rng(0).normal(size=(7, len(unknowns.variances)))
    found = moment_fields(unknowns, Posterior(samples, np.zeros((7, 1)), 1, True))
    nuts = np.array([unknowns.inputs(w).nut for w in samples])
    assert found["nutMean"].values == pytest.approx(nuts.mean(axis=0))
    assert found["nutStd"].values == pytest.approx(nuts.std(axis=0, ddof=1))
    stresses = np.array([unknowns.fields(w)["stress"].values for w in samples])
    assert found["stressStd"].values == pytest.approx(stresses.std(axis=0, ddof=1))


def test_a_faster_inflow_has_the_friction_that_the_turbulence_model_gives_it(
    unknowns, step_case, foam, tmp_path
):
    faster = shutil.copytree(step_case.folder, tmp_path / "faster")
    time, inlet = faster / step_case.time.name, step_case.mesh.patches[0]
    for name, power in (("U", 1), ("k", 2), ("epsilon", 3)):
        field = Field.read(time / name)
        field = field.with_values({n: 1.08**power * each for n, each in enumerate(field.lists)})
        values = 1.08**power * step_case.field(name).on(inlet)
        field.with_patch_values(inlet.name, "value", values).write(time / name)
    end = int(time.name) + 150
    append(faster / "system/controlDict", f"startFrom latestTime; endTime {end};")
    append(faster / "system/controlDict", "writeControl timeStep; writeInterval 10;")
    foam.run(["simpleFoam"], faster, "faster")
    true = Case(faster, faster, foam)

    w = np.zeros(len(unknowns.variances))
    w[unknowns.shares["inflow"].start] = np.log(1.08) / 0.05
    reference = Reference(step_case, tmp_path / "frozen", 1e-4)
    (tmp_path / "member").mkdir()
    solver = Solver(reference.frozen, foam, lambda flow: np.zeros(1))
    start = reference.frozen.read_flow()
    flow = solver.solve(tmp_path / "member", unknowns.inputs(w), start, reference._options).flow
    ours = Prober(step_case).operator(on_floor("tau_x")).under(unknowns.conditions(w))(flow)
    assert ours == pytest.approx(Prober(true).operator(on_floor("tau_x"))(true.flow), rel=0.01)


@pytest.mark.parametrize(
    "method",
    [
        'method = "gauss-newton"\n[execution]\nranks_per_member = 2\ntune = false',
        "members = 6\nmax_iterations = 2\n[execution]\nworkers = 1\ntune = false",
    ],
    ids=["gauss-newton, split", "ensemble"],
)
def test_measured_friction_corrects_the_wall_function_and_the_drag(foam, tmp_path, method):
    (tmp_path / "true").mkdir()
    cases.built(tmp_path / "true/case", foam, **cases.through(), stage=False)
    nut = tmp_path / "true/case/1/nut"
    nut.write_bytes(nut.read_bytes().replace(b"uniform 0.01", b"uniform 0.013"))
    truth = Case.stage(tmp_path / "true/case", tmp_path / "true/staged", foam)
    flow = Reference(truth, tmp_path / "true/frozen", 1e-6).solve(0.0)
    for name, values in (("U", flow.U), ("p", flow.p)):
        Field.read(nut.with_name(name)).with_values({0: values}).write(nut.with_name(name))
    x = np.array([0.3, 0.9, 1.5, 2.1, 2.7])
    stations = Measurements.at(np.column_stack([x, 0 * x, 0 * x + 0.5]), "tau_x")
    tau = Prober(truth).operator(stations)(flow)
    rows = np.column_stack([x, 0 * x, tau, 0.01 * tau])
    np.savetxt(tmp_path / "probes.csv", rows, delimiter=",", header="x,y,tau_x,sigma")
    cases.built(tmp_path / "case", foam, **cases.through(), stage=False)
    (tmp_path / "study.toml").write_text(STUDY + method)

    assert "Factor on the walls' nut" in cli("run", cwd=tmp_path, draws="members" not in method)
    result = summary(tmp_path)
    drag = result["quantities"]["drag"]
    assert drag["truth"] > 1.08 * drag["baseline"]
    assert drag["posterior"] == pytest.approx(drag["truth"], rel=0.025)
    assert 1.15 < result["wall"]["posterior"] < 1.45

    # The case that is handed over has that friction by itself, and keeps it.
    foam.run(["simpleFoam"], tmp_path / "run/posterior", "posterior")
    solved = Case(tmp_path / "run/posterior", tmp_path, foam)
    force = build_quantity(QuantitySpec(name="q", kind="force", patch=["y0"]), Prober(solved))
    assert force(solved.flow) == pytest.approx(drag["posterior"], rel=2e-3)


def test_walls_with_no_wall_function_are_refused(channel, step_case):
    assert has_wall_functions(step_case)
    assert not has_wall_functions(channel)
    with pytest.raises(InputError, match="nut is zero on every wall"):
        Wall.build(channel, Wall.Options(), None)

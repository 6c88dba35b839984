"""Losses, moments, formulas and Pitot probes, on a coarse copy of the manifold."""

import csv
import re
import shutil
import tomllib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.common import edit
from benchmarks.manifold import OUTLETS, manifold
from dafoam_bc.config.quantities import QuantitySettings
from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.solve.inputs import FaceFactors
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.channels import Conditions
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.prober import Prober
from dafoam_bc.problem.truth import read_truth, true_values
from dafoam_bc.quantities.formulas import build_quantities
from dafoam_bc.store.predictions import read_predictions
from tests.helpers import append, cli, summary
from tests.taylor import check_derivative

pytestmark = pytest.mark.xdist_group("manifold")
LOSS = {"kind": "total-pressure-drop"}
MOMENT = {"kind": "moment", "patch": "walls", "about": [0.1, -0.2, 0], "direction": [0, 0, 1]}
SPLIT = {
    "share": {"kind": "formula", "formula": "{first} / {all}"},
    "first": {"kind": "flow-rate", "patch": "out1"},
    "all": {"kind": "flow-rate"},
}
FUNCTIONS = """
functions
{
    force { type forces; libs ("libforces.so"); patches (walls); rho rhoInf; rhoInf 1000;
            CofR (0.1 -0.2 0); log yes; }
    total { type pressure; libs ("libfieldFunctionObjects.so"); mode total; result total;
            rho rhoInf; rhoInf 1000; }
    inlet { type surfaceFieldValue; libs ("libfieldFunctionObjects.so"); regionType patch;
            name inlet; operation weightedAverage; weightField phi; fields (total k);
            writeFields no; }
""" + "".join(
    f"{name} {{ $inlet; name {name}; }}\n"
    f"{name}Flux {{ $inlet; name {name}; operation sum; weightField none; fields (phi); }}\n"
    for name in OUTLETS
)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return manifold(tmp_path_factory.mktemp("manifold") / "case", 2, refinement=0.35)


def built(prober, density=None, **tables):
    faults = Faults()
    wanted = [QuantitySettings(name=name, **keys).wanted for name, keys in tables.items()]
    found = build_quantities(wanted, prober, density, faults)
    faults.raise_any()
    return dict(zip(tables, found, strict=True))


def test_each_agrees_with_openfoams_function_objects(case, foam, tmp_path):
    shutil.copytree(case.folder, copy := tmp_path / "copy")
    append(copy / "system/controlDict", FUNCTIONS + "}")
    log = foam.run(["simpleFoam", "-postProcess", "-latestTime"], copy, "the copy").decode()
    total, k, flux = (
        np.array(re.findall(rf"of {name} = (\S+)", log), float) for name in ("total", "k", "phi")
    )
    moment = float(re.search(r"moments.*?Total\s*: \((.*?)\)", log, re.S)[1].split()[2])

    tables = {"loss": LOSS, "K": LOSS | {"to": "out3", "speed": 2}, "moment": MOMENT} | SPLIT
    ours = built(Prober(case), 1000, **tables)
    assert [each.unit for each in ours.values()][:4] == ["Pa", "", "N m", ""]
    assert ours["share"](case.flow) == pytest.approx(flux[0] / flux.sum(), rel=1e-5)
    # OpenFOAM leaves 2k/3 in the pressure.
    assert ours["moment"](case.flow, Conditions(energy=0)) == pytest.approx(moment, rel=1e-4)
    total -= 1000 * 2 / 3 * k
    loss = total[0] - np.average(total[1:], weights=flux)
    assert ours["loss"](case.flow) == pytest.approx(loss, rel=1e-4)
    assert ours["K"](case.flow) == pytest.approx((total[0] - total[3]) / 2000, rel=1e-4)

    cells = [40, 150, 300]
    rake = Prober(case).operator(Measurements.at(case.mesh.centres[cells], "p_total"))
    theirs = Case(copy, copy, foam).field("total").internal(case.mesh.cell_count) / 1000
    assert rake(case.flow) == pytest.approx((theirs - 2 / 3 * case.values("k"))[cells], rel=1e-4)


def test_a_moment_about_another_point_differs_by_the_force_times_the_arm(case):
    lift = {"kind": "force", "patch": "walls", "direction": [0, 1, 0]}
    moved = MOMENT | {"about": [0.6, -0.2, 0]}
    ratio = MOMENT | {"speed": 2, "area": 3, "length": 5}
    found = built(Prober(case), here=MOMENT, there=moved, lift=lift, ratio=ratio)
    here, there, lift, ratio = (each(case.flow) for each in found.values())
    assert (there, ratio) == pytest.approx((here - 0.5 * lift, here / 30))


def test_their_derivatives_by_the_flow_and_by_every_condition_survive_a_file(case):
    prober, n = Prober(case, ["inlet"]), case.mesh.cell_count
    follows = {"speed": 2, "follow_inflow": True}
    found = built(
        prober,
        K=LOSS | follows,
        Cm=MOMENT | follows | {"area": 1e-3, "length": 1},
        mixed={"kind": "formula", "formula": "sqrt({K}) * {share} / {Cm}"},
        **SPLIT,
    )
    rake = prober.operator(Measurements.at(case.mesh.centres[[9, 99, 99]], ["p_total", "Ux", "p"]))
    parts = [each.operator for each in found.values()] + [rake]
    whole = Operator.from_arrays(Operator.joined(parts).arrays())
    assert whole(case.flow) == pytest.approx(np.concatenate([each(case.flow) for each in parts]))

    start = {
        "speed": np.array([1.1]),
        "energy": np.array([1.2]),
        "turn": Rotation.from_rotvec([0.1, 0, 0.2]).as_matrix().ravel(),
        "k": np.full(n, 0.9),
        "boundary_nut": np.full(len(prober.walls), 1.3),
        "discrepancy": np.full(4 * n, 0.01),
    }

    def under(speed, energy, turn, boundary_nut, **rest):
        factors = FaceFactors(prober.walls, boundary_nut)
        return whole.under(
            Conditions(speed[0], turn.reshape(3, 3), energy[0], boundary_nut=factors, **rest)
        )

    J = under(**start).jacobian(case.flow)
    check_derivative(lambda x: under(**start)(Flow(x, n)), case.flow.in_cells, lambda s: s @ J.T)
    for name, own in under(**start).condition_jacobians(case.flow).items():
        check_derivative(
            lambda x, name=name: under(**start | {name: x})(case.flow),
            start[name],
            lambda steps, own=own: steps @ own.T,
        )


def test_the_mean_of_pitot_probes_is_that_of_their_readings(case):
    rake = Prober(case).operator(Measurements.at(case.mesh.centres[[9, 99, 200]], "p_total"))
    a, b, c = rake(case.flow)
    means = rake.averaged(np.array([0, 1, 0]), np.array([0.25, 1, 0.75]))
    assert means(case.flow) == pytest.approx([0.25 * a + 0.75 * c, b])


def test_a_formula_has_its_parts_truth_and_their_mesh_error(case):
    prober = Prober(case)
    formulas = {"triple": "3 * {loss}", "nothing": "{triple} - 3 * {loss}"}
    tables = {name: {"kind": "formula", "formula": text} for name, text in formulas.items()}
    found = list(built(prober, **tables, loss=LOSS, moment=MOMENT).values())
    triple, nothing, loss, _ = (each.jump(Jumps(prober, case.flow), 0) for each in found)
    assert loss > 0
    assert (triple, nothing) == pytest.approx((3 * loss, 0))
    truths = true_values(read_truth(case.folder, case), found, prober)
    assert truths == pytest.approx([each(case.flow) for each in found])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (LOSS | {"to": "walls"}, "no net flow passes walls"),
        (LOSS | {"to": ["inlet", *OUTLETS]}, "no net flow passes inlet, out1"),
        ({"kind": "formula", "formula": "1 / ({all} - {all})"}, "no value in the case's own flow"),
        ({"kind": "formula", "formula": "{all} + {share}"}, "m3/s and no unit"),
    ],
)
def test_one_that_has_no_meaning_in_the_case_is_refused(case, keys, words):
    with pytest.raises(InputError, match=f"quantity 'q': .*{words}"):
        built(Prober(case), q=keys, **SPLIT)


@pytest.mark.parametrize("method", ["gauss-newton", pytest.param("esmda", marks=pytest.mark.slow)])
def test_init_proposes_the_loss_and_the_split_and_a_run_fits_them(case, tmp_path, method):
    prober = Prober(case)
    points = [[0.12, y, 0.005] for y in (0.2, 0.3)]
    readings = 1000 * prober.operator(Measurements.at(points, "p_total"))(case.flow)
    rows = [f"{x},{y},{p},200\n" for (x, y, _), p in zip(points, readings, strict=True)]
    (tmp_path / "rake.csv").write_text("x,y,Total pressure [Pa],sigma\n" + "".join(rows))
    flags = "--observations rake.csv --density 1000 --speed 2".split()
    cli("init", case.folder, *flags, cwd=tmp_path)
    study = tmp_path / "study.toml"
    proposed = {each["name"]: each for each in tomllib.loads(study.read_text())["quantities"]}
    assert all(each["guessed"] for each in proposed.values())

    before = built(prober, loss=LOSS | {"speed": 2}, **SPLIT)
    targets = {"loss": 1.05 * before["loss"](case.flow)}
    targets["share of out1"] = before["share"](case.flow) + 0.01
    for name, value in targets.items():
        edit(study, f'name = "{name}"', f'name = "{name}"\nmeasured = {value}\nsigma = 0.002')
    append(study, '[[quantities]]\nname = "=rest"\nkind = "formula"')
    append(study, 'formula = "1 - {share of out1}"')
    study.write_text(re.sub(r"mesh_error = .*", "", study.read_text()))
    if method != "gauss-newton":
        keys = r"(?m)^(method|members|linear_solver|robust|learn_scales) = .*\n"
        text = re.sub(keys, "", study.read_text())
        study.write_text(
            text.replace("[inversion]", f'[inversion]\nmethod = "{method}"\nmembers = 16')
        )
    cli("run", cwd=tmp_path, draws=method == "gauss-newton")

    found = summary(tmp_path)["quantities"]
    for name, value in targets.items():
        assert found[name]["posterior"] == pytest.approx(value, abs=0.004)
        assert 0.0005 < found[name]["std"] < 0.004
    predictions = read_predictions(tmp_path / "run/predictions.csv")
    assert predictions["measured"][predictions["quantity"] == "p_total"] == pytest.approx(
        readings / 1000
    )
    with (tmp_path / "run/samples.csv").open() as file:
        headings, *rows = csv.reader(file)
    values = np.array([[cell or np.nan for cell in row] for row in rows], float)
    samples = dict(zip(headings, values.T, strict=True))
    assert len(headings) == 1 + len(found)
    assert samples["'=rest [-]"] == pytest.approx(1 - samples["share of out1 [-]"])
    assert samples["'=rest [-]"].std(ddof=1) == pytest.approx(found["=rest"]["std"])

    edit(study, 'patch = "out1"', 'patch = "out2"')
    assert "Changed: [[quantities]]" in cli("run", cwd=tmp_path, code=2)

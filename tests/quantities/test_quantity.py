import re
import shutil
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import examples
from benchmarks.common import edit
from dafoam_bc.config.loading import load_settings, settings_from
from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.channels import UNCHANGED, Conditions
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.prober import Prober
from dafoam_bc.problem.truth import read_truth, true_values
from dafoam_bc.quantities.formulas import build_quantities
from dafoam_bc.quantities.proposals import proposed_quantities
from dafoam_bc.quantities.quantity import ENDS, QuantitySpec, build_quantity
from dafoam_bc.results.answers import LinearQuantitySamples, QuantitySamples, answer
from dafoam_bc.store.predictions import read_predictions
from dafoam_bc.store.summary import Answer
from dafoam_bc.unknowns.joint import Unknowns
from dafoam_bc.verdict.warnings import missed
from tests.helpers import append, cli, linearising, summary

pytestmark = pytest.mark.xdist_group("demo")
FUNCTIONS = """
functions
{
    force { type forces; libs ("libforces.so"); patches (stepWall floorWall); rho rhoInf;
            rhoInf 1; CofR (0 0 0); log yes; }
    shear { type wallShearStress; libs ("libfieldFunctionObjects.so"); }
    inlet { type surfaceFieldValue; libs ("libfieldFunctionObjects.so"); regionType patch;
            name inlet; operation areaAverage; fields (p); writeFields no; }
    outlet { $inlet; name outlet; operation sum; fields (phi); }
}
"""
MORE = """
[[quantities]]
name = "drag"
kind = "force"
patch = ["stepWall", "floorWall"]

[[quantities]]
name = "Cl"
kind = "force"
patch = "wall"
direction = [0, 2, 0]
speed = 2
area = 0.1

[[quantities]]
name = "<b>rate</b>"
kind = "flow-rate"
measured = 0.3
sigma = 0.01
held_out = true

[[quantities]]
name = "none"
kind = "separation"
patch = "stepWall"
"""


def built(case, kind, density=None, **keys):
    return build_quantity(QuantitySpec(name="q", kind=kind, **keys), Prober(case), density)


def take_off_discrepancy(answers, run, case):
    """Leave in each `posterior` what the delivered case itself has."""
    unknowns = Unknowns.open(run / "prior.npz", case.values("nut"))
    conditions = unknowns.conditions(np.load(run / "ensemble.npz")["estimate"])
    flow = Case(run / "posterior", run, case.foam).flow
    for keys in load_settings(run / "study.toml").quantities:
        if "posterior" in (own := answers[keys.name]):
            read = build_quantity(keys.wanted, Prober(case, ["inlet"]))
            assert own["posterior"] == pytest.approx(read(flow, conditions), rel=1e-5)
            own["posterior"] = read(flow, replace(conditions, discrepancy=None))


def test_quantities_added_to_a_finished_run_cost_no_solve_and_agree_with_openfoam(
    step, step_case, foam, tmp_path
):
    shutil.copytree(step[0] / "run", run := tmp_path / "run", symlinks=True)
    append(run / "study.toml", MORE)
    output = cli("run", cwd=run)
    ours = summary(tmp_path)["quantities"]
    assert summary(tmp_path)["solves"] == summary(step[0])["solves"]
    assert ours["none"] == {"kind": "separation", "unit": "m", "share": 0}
    assert "no separation in 100% of the samples" in output
    assert "[quantity-missed]" in output
    page = (run / "report.html").read_text()
    assert page.index("&lt;b&gt;rate&lt;/b&gt;, in m³/s") < page.index("The misfit")

    take_off_discrepancy(ours, run, step_case)
    control = run / "posterior/system/controlDict"
    control.write_text(control.read_text().split("functions")[0] + FUNCTIONS)
    log = foam.run(
        ["simpleFoam", "-postProcess", "-latestTime", "-fields", "(p U phi)"],
        run / "posterior",
        "posterior",
    ).decode()
    force = np.array(re.search(r"Total\s*: \((.*?)\)", log)[1].split(), float)
    rate, drop = (float(re.search(rf"of {name} = (\S+)", log)[1]) for name in ("phi", "p"))
    assert ours["<b>rate</b>"]["posterior"] == pytest.approx(rate, rel=1e-4)
    mesh, k = step_case.mesh, step_case.values("k")
    outlet = next(patch for patch in mesh.patches if patch.name == "outlet")
    k_out = np.average(k[mesh.owner[outlet.faces]], weights=mesh.face_areas[outlet.faces, 0])
    energy = summary(tmp_path)["inflow"]["speed"]["posterior"] ** 2
    walls = [patch for patch in mesh.patches if patch.is_wall]
    force += 2 / 3 * energy * k_out * mesh.face_areas[mesh.faces_of(walls)].sum(axis=0)
    assert ours["drag"]["posterior"] == pytest.approx(force[0], rel=1e-4)
    assert ours["Cl"]["posterior"] == pytest.approx(force[1] / (0.5 * 2**2 * 0.1), rel=1e-4)
    drop -= 2 / 3 * energy * (0.003 - k_out)
    assert ours["pressure drop"]["posterior"] == pytest.approx(drop, rel=1e-5)
    assert ours["<b>rate</b>"]["truth"] == pytest.approx(0.2, rel=1e-4)
    solved = Case(run / "posterior", run, foam)
    floor = next(patch for patch in solved.mesh.patches if patch.name == "floorWall")
    x, tau = (
        solved.mesh.face_centres[floor.faces, 0],
        solved.field("wallShearStress").on(floor)[:, 0],
    )
    last = np.flatnonzero(tau > 0)[-1]
    root = np.interp(0, -tau[last : last + 2], x[last : last + 2])
    assert ours["reattachment"]["posterior"] == pytest.approx(root, rel=1e-5)
    # The flow rate is the inflow's speed times its area, so their error bars must agree.
    speed = summary(tmp_path)["inflow"]["speed"]
    assert ours["<b>rate</b>"]["std"] == pytest.approx(0.2 * speed["std"], rel=0.02)


def test_a_measured_reattachment_alone_is_fitted(step, tmp_path):
    text = (step[0] / "run/study.toml").read_text().split("[validation]")[0]
    text = re.sub(r"\[observations\].*?\n\n", "", text, flags=re.S)
    (tmp_path / "study.toml").write_text(text.replace('output = "."', 'output = "run"'))
    (tmp_path / "case").symlink_to(step[0] / "run/case")
    edit(
        tmp_path / "study.toml",
        '"floorWall"',
        '"floorWall"\nlength = 2\nmeasured = 3.4\nsigma = 0.02',
    )
    assert "ready to run" in cli("check", cwd=tmp_path)
    assert "measured 3.400 ± 0.020, fitted" in cli("run", cwd=tmp_path)
    found = summary(tmp_path)["quantities"]["reattachment"]
    assert found["baseline"] < 3.2
    assert found["posterior"] == pytest.approx(3.4, abs=0.02)
    assert found["std"] == pytest.approx(0.02, rel=0.2)
    assert read_predictions(tmp_path / "run/predictions.csv")["std"].tolist() == [found["std"]]
    edit(tmp_path / "study.toml", "measured = 3.4", "measured = 3.3")
    assert "Changed: [[quantities]]" in cli("run", cwd=tmp_path, code=2)


@pytest.mark.parametrize(
    "method", ["gauss-newton", "enrml", pytest.param("esmda", marks=pytest.mark.slow)]
)
def test_every_method_fits_a_force_beside_probes_and_gives_its_error_bar(study, channel, method):
    if method == "gauss-newton":
        linearising(study)
    else:
        edit(study / "study.toml", "members = 6", f'method = "{method}"\nmembers = 10')
    before = built(channel, "force", patch=["bottomWall"])(channel.flow)
    append(
        study / "study.toml", '[[quantities]]\nname = "drag"\nkind = "force"\npatch = "bottomWall"'
    )
    append(study / "study.toml", f"measured = {1.05 * before}\nsigma = {0.005 * before}")
    cli("run", cwd=study, draws=False)
    found = summary(study)["quantities"]["drag"]
    assert found["baseline"] == pytest.approx(before, rel=1e-3)
    assert found["posterior"] == pytest.approx(1.05 * before, rel=0.015)
    predicted = np.load(study / "run/ensemble.npz")["predictions"][:, -1]
    assert found["std"] == pytest.approx(predicted.std(ddof=1), rel=1e-3)
    assert '"drag",1,' in (study / "run/predictions.csv").read_text()


def test_the_force_on_a_channels_walls_balances_its_driving_gradient(channel):
    text = next(channel.time.glob("uniform/*Properties")).read_text()
    gradient = float(re.search(r"gradient\s+(\S+);", text)[1])
    force = built(channel, "force", 1000, patch=["wall"])
    assert force(channel.flow) == pytest.approx(
        1000 * gradient * channel.mesh.volumes.sum(), rel=1e-4
    )
    assert force.unit == "N"


def test_joined_operators_keep_their_values_and_derivatives_through_a_file(hills):
    parts = [
        built(hills, kind, patch=["bottomWall"], **keys).operator
        for kind, keys in (("separation", {}), ("force", {}), ("reattachment", {"origin": 1}))
    ]
    whole, flow = Operator.from_arrays(Operator.joined(parts).arrays()), hills.flow
    assert whole(flow) == pytest.approx([each(flow)[0] for each in parts])
    step = 1e-8 * np.random.default_rng(0).normal(size=len(flow.vector))
    moved = whole(Flow(flow.vector + step, flow.cell_count)) - whole(flow)
    assert whole.jacobian(flow) @ step == pytest.approx(moved, rel=1e-3)


def test_samples_that_have_no_bubble_are_counted_and_left_out_of_the_spread(hills):
    quantity = built(hills, "reattachment", patch=["bottomWall"])
    numbers, samples = {"baseline": 7.0, "posterior": np.nan}, np.array([4, np.nan, 5, 6])
    found = answer(quantity, numbers, samples, Jumps(Prober(hills), hills.flow), 0.0)
    assert (found.std, found.share, found.result) == (1, 0.75, "none")
    assert found.note == "no reattachment in 25% of the samples"


def pushed_samples(case, changed_in, where):
    """Twenty flows near the case's, of which so many are reversed `where`; and the ends of all."""
    quantity = built(case, "reattachment", patch=["floorWall"])
    samples, ends = LinearQuantitySamples([quantity]), []
    for number, push in enumerate(0.003 * np.cos(np.arange(20))):
        nudged = case.flow.U + [push, 0, 0]
        ends.append(quantity(Flow.of(nudged)))
        factor = -0.1 if number < changed_in else 1
        samples.add(Flow.of(np.where(where[:, None], factor * nudged, nudged)), UNCHANGED)
    return samples, np.array(ends)


def test_a_linear_samples_false_bubble_does_not_move_the_end_of_the_estimates(step_case):
    x, y = step_case.mesh.centres.T[:2]
    samples, ends = pushed_samples(step_case, 2, (x > 10) & (x < 18) & (y < 0.2))
    assert not (QuantitySamples.values(samples)[:2] < 10).any()
    assert samples.values()[:, 0] == pytest.approx(ends, abs=0.01)


def test_a_bubble_that_parts_in_many_samples_has_a_bar_that_reaches_the_other_end(step_case):
    x, y = step_case.mesh.centres.T[:2]
    samples, ends = pushed_samples(step_case, 8, (x > 4.5) & (x < 5.5) & (y < 0.2))
    found = samples.values()[:, 0]
    assert found.mean() == pytest.approx(ends.mean(), abs=0.01)
    assert 10 * ends.std() < (ends.mean() - 4.5) / 2 < found.std() < ends.mean() - 4.5


def test_a_position_is_never_given_far_more_finely_than_the_walls_faces(step_case):
    quantity = built(step_case, "reattachment", patch=["floorWall"], length=2)
    jumps, value = Jumps(Prober(step_case), step_case.flow), quantity(step_case.flow)
    face = Prober(step_case).locator.nearest_faces(np.array([[2 * value, 0, 0.05]]))[0]
    width = np.ptp(step_case.mesh.outlines(face)[0, :, 0]) / 2
    for share, least in ((0.3, 0.3), (0.0, 0.05)):
        found = answer(quantity, {"posterior": value}, value + np.array([0, 1e-6]), jumps, share)
        assert found.std == pytest.approx(least * width, rel=0.05)


def test_a_bubbles_length_is_the_difference_of_its_ends_in_every_sample(hills):
    prober = Prober(hills)
    wanted = [QuantitySpec(name=kind, kind=kind, patch=["bottomWall"]) for kind in ENDS]
    wanted.append(QuantitySpec(name="L", kind="formula", formula="{reattachment} - {separation}"))
    quantities = build_quantities(wanted, prober, None, Faults())
    samples = LinearQuantitySamples(quantities)
    for push in np.linspace(-0.005, 0.005, 5):
        samples.add(Flow.of(hills.flow.U + [push, 0, 0]), UNCHANGED)
    start, end, length = samples.values().T
    assert length == pytest.approx(end - start, rel=1e-12)
    *ends, whole = (each.jump(Jumps(prober, hills.flow), each(hills.flow)) for each in quantities)
    assert whole == pytest.approx(np.hypot(*ends))
    assert np.isnan(quantities[2](Flow.of(np.abs(hills.flow.U))))


def test_lift_and_drag_follow_the_inflows_direction_and_speed(step_case):
    keys, flow = {"patch": ["wall"], "speed": 1, "area": 2}, step_case.flow
    drag, lift = (
        built(step_case, "force", direction=d, **keys)(flow) for d in np.eye(3)[:2].tolist()
    )
    turned = Conditions(speed=1.1, turn=Rotation.from_rotvec([0, 0, 0.3]).as_matrix())
    follows = built(step_case, "force", follow_inflow=True, **keys)
    assert follows(flow) == pytest.approx(drag)
    assert follows(flow, turned) == pytest.approx((np.cos(0.3) * drag + np.sin(0.3) * lift) / 1.21)
    assert built(step_case, "force", **keys)(flow, turned) == drag


def test_a_pressure_drop_between_two_points_is_that_of_the_static_pressure(step_case):
    cells, k = [500, 2000], step_case.values("k")
    points = step_case.mesh.centres[cells].tolist()
    high, low = (step_case.values("p") - 2 / 3 * k)[cells]
    drop = built(step_case, "pressure-drop", 1000, points=points)
    assert (drop(step_case.flow), drop.unit) == (pytest.approx(1000 * (high - low), rel=1e-3), "Pa")


def test_a_reynolds_stress_models_truths_balance_its_momentum(step_case, foam):
    path, mesh = step_case.folder.with_name("truth"), step_case.mesh
    quantities = [built(step_case, "force", patch=["wall"]), built(step_case, "pressure-drop")]
    force, drop = true_values(read_truth(path, step_case), quantities, Prober(step_case))
    true, entering = Case(path, path, foam), 0.0

    def on(patch, name):
        given = true.field(name).on(patch)
        return true.values(name)[mesh.owner[patch.faces]] if given is None else given

    inlet, outlet = (patch for patch in mesh.patches if patch.name in ("inlet", "outlet"))
    for patch in (inlet, outlet):
        flux = on(patch, "p") + on(patch, "U")[:, 0] ** 2 + on(patch, "R")[:, 0]
        entering -= flux @ mesh.face_areas[patch.faces, 0]
    assert force == pytest.approx(entering, rel=0.01)
    assert drop == pytest.approx(
        np.average(on(inlet, "p"), weights=mesh.face_areas[inlet.faces, 0])
    )


def test_a_held_out_quantity_is_warned_of_only_beyond_both_error_bars():
    def codes(measured, **keys):
        keys = {"posterior": 5, "std": 0.3, "measured": measured, "sigma": 0.4} | keys
        return [each.code for each in missed({"x": Answer(kind="force", unit="", **keys)})]

    assert codes(6.4) == codes(9, fitted=True) == codes(None) == []
    assert codes(6.6) == codes(5, posterior=None) == ["quantity-missed"]


def test_proposals_fit_the_case(hills, channel, step_case):
    kinds = [
        [keys["kind"] for keys in proposed_quantities(Prober(c))]
        for c in (hills, channel, step_case)
    ]
    assert kinds == [
        ["separation", "reattachment", "force"],
        ["force"],
        ["reattachment", "pressure-drop"],
    ]


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        ("force", {"patch": ["bottomwall"]}, "no patch 'bottomwall'.*bottomWall"),
        ("force", {}, "`patch` is missing"),
        ("force", {"patch": ["upstream"]}, "upstream is no wall"),
        ("pressure-drop", {}, "not periodic"),
        ("pressure-drop", {"points": [[1, 2, 0], [1, 9, 0]]}, "neither in the fluid nor on a wall"),
        ("separation", {"patch": ["topWall"], "side": [0, 1, 0]}, "does not lie along the flow"),
    ],
)
def test_a_quantity_that_does_not_fit_the_mesh_is_refused(hills, kind, keys, words):
    with pytest.raises(InputError, match=f"quantity 'q': .*{words}"):
        built(hills, kind, **keys)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("length = 1", "a force has no `length`"),
        ("speed = 1", "`speed` and `area` go together"),
        ("measured = 1", "`measured` and `sigma` go together"),
        ("direction = [0, 0, 0]", "must be a direction"),
        ("pach = 'a'", "patch"),
        ("[[quantities]]\nname = 'q'\nkind = 'flow-rate'", "two have the name 'q'"),
        ("measured = 1\nsigma = 1\nheld_out = true", "'observations' is missing"),
    ],
)
def test_keys_that_do_not_fit_the_kind_are_refused(lines, words, tmp_path):
    text = f"case = 'c'\noutput = 'o'\n[[quantities]]\nname = 'q'\nkind = 'force'\n{lines}"
    with pytest.raises(InputError, match=f"s.toml: .*{words}"):
        settings_from(tomllib.loads(text), tmp_path, "s.toml")


def test_an_aerofoil_gets_drag_and_lift_about_its_stream_and_no_bubble_at_its_nose(foam, tmp_path):
    case = Case.stage(examples.meshed("airFoil2D", tmp_path / "case"), tmp_path / "staged", foam)
    drag, lift = proposed_quantities(Prober(case), length=35, speed=26)
    span = np.ptp(case.mesh.points[:, 2])
    assert (lift["follow_inflow"], lift["speed"], lift["area"]) == (
        True,
        26,
        pytest.approx(35 * span),
    )
    assert (drag["name"], lift["name"]) == ("drag", "lift")
    assert drag["direction"] == pytest.approx(np.array([25.75, 3.62, 0]) / 26.003, abs=1e-3)
    assert lift["direction"] == [-drag["direction"][1], drag["direction"][0], 0]

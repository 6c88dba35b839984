"""The step demo, turned by 35 degrees, a hundredth of the size, and forty times as fast."""

import re
import shutil

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.common import edit
from benchmarks.references import write
from dafoam_bc.commands.demo import BUNDLED
from dafoam_bc.foam.case.case import Case
from dafoam_bc.transfer.carrying import Carrying
from dafoam_bc.transfer.family import Family
from dafoam_bc.unknowns.transfer.source import read_sources
from dafoam_bc.unknowns.transfer.states import FlowStates
from tests.helpers import cli, summary
from tests.unknowns.transfer.made_up import pooled_from

pytestmark = pytest.mark.xdist_group("demo")
LENGTH, SPEED = 0.01, 40
TURN = Rotation.from_euler("z", 35, degrees=True).as_matrix()
STUDY = """\
case = "{case}"
output = "run"
prior = {{ kernel = "local", sigma = 0.3 }}
stress = {{}}
inversion = {{ method = "gauss-newton", members = 100, max_iterations = 1 }}
{more}
"""


def words(vector):
    return "({:.15g} {:.15g} {:.15g})".format(*vector)


@pytest.fixture(scope="module")
def turned(foam, tmp_path_factory):
    case = shutil.copytree(BUNDLED / "step/case", tmp_path_factory.mktemp("turned") / "case")
    blocks = case / "system/blockMeshDict"
    head, rest = blocks.read_text().split("blocks\n")
    head = re.sub(
        r"\((-?\d\S* \S+ [\d.]+)\)",
        lambda point: words(LENGTH * TURN @ np.array(point[1].split(), float)),
        head,
    )
    blocks.write_text(f"{head}blocks\n{rest}")
    edit(case / "0/U", "(1 0 0)", words(SPEED * TURN[:, 0]))
    scales = {"k": SPEED**2, "epsilon": SPEED**3 / LENGTH}
    for name, factor in scales.items():
        scaled(case / "0" / name, "internalField uniform", factor)
    scaled(case / "constant/transportProperties", "\nnu", SPEED * LENGTH)
    foam.run(["blockMesh"], case, case)
    foam.run(["simpleFoam"], case, case)
    return Case(case, case, foam)


def scaled(path, before, factor):
    pattern = rf"({before} +)(\S+);"
    path.write_text(re.sub(pattern, lambda m: f"{m[1]}{float(m[2]) * factor};", path.read_text()))


def run(folder, case, more):
    folder.mkdir(exist_ok=True)
    (folder / "study.toml").write_text(STUDY.format(case=case.folder, more=more))
    cli("run", cwd=folder, draws=False)
    return folder / "run"


def test_the_flows_states_are_the_same(step_case, turned):
    ours, theirs = FlowStates.of(step_case), FlowStates.of(turned)
    assert ours.weights @ np.abs(ours.states - theirs.states).max(axis=1) < 1e-3
    back = TURN.T @ theirs.tensors @ TURN / SPEED**2
    assert np.linalg.norm(back - ours.tensors) < 0.005 * np.linalg.norm(back)


def test_the_same_is_learnt_in_either_and_predicts_the_same_flow(step_case, turned, tmp_path, foam):
    truth = Case(step_case.folder.with_name("truth"), tmp_path, foam)
    x, y, _ = truth.mesh.centres.T
    cells = np.random.default_rng(0).choice(np.flatnonzero((x > 0) & (x < 9) & (y < 1.4)), 12)
    runs = []
    for case, length, speed, turn in ((step_case, 1, 1, np.eye(3)), (turned, LENGTH, SPEED, TURN)):
        points, U = length * truth.mesh.centres @ turn.T, speed * truth.values("U") @ turn.T
        columns = *points[cells].T[:2], *U[cells].T[:2], 0.01 * speed
        probes = write(tmp_path / f"{speed}.csv", "x,y,Ux,Uy,sigma", *columns)
        runs.append(run(tmp_path / f"fit{speed}", case, f'observations.file = "{probes}"'))
    ours, theirs = (pooled_from(read_sources(each / "correction.npz")) for each in runs)
    # Both fits take one step. Left to converge, they may stop a step apart.
    assert np.linalg.norm(ours.mean - theirs.mean) < 0.02 * np.linalg.norm(ours.mean)
    assert np.linalg.norm(ours.mean) > 1
    np.testing.assert_allclose(ours.covariance, theirs.covariance, atol=0.003)

    source = f'transfer.runs = "{runs[0]}"'
    plain, other = (
        Case(run(tmp_path / name, case, source) / "posterior", tmp_path, foam)
        for name, case in (("plain", step_case), ("other", turned))
    )
    change = np.linalg.norm(plain.values("U") - step_case.values("U"))
    assert np.linalg.norm(other.values("U") @ TURN / SPEED - plain.values("U")) < 0.02 * change
    assert change > 0.3 * np.linalg.norm(truth.values("U") - step_case.values("U"))
    spreads = [np.linalg.norm(each.values("UStd")) for each in (plain, other)]
    assert spreads[1] / SPEED == pytest.approx(spreads[0], rel=0.15)
    codes = [each["code"] for each in summary(tmp_path / "other")["warnings"]]
    assert codes == ["unsound-source"]  # as its source was stopped after one step


def test_a_coarser_mesh_gets_the_same_correction(step, step_case, tmp_path, foam):
    given = shutil.copytree(BUNDLED / "step/case", tmp_path / "given")
    for old, new in (("14 18", "10 12"), ("72 18", "48 12"), ("72 20", "48 14")):
        edit(given / "system/blockMeshDict", f"({old} 1)", f"({new} 1)")
    sources = read_sources(step[0] / "run/correction.npz")
    fine, coarse = (
        Carrying(case, Family(sources)).account()
        for case in (step_case, Case.stage(given, tmp_path / "case", foam))
    )
    assert abs(np.log(fine.factor)) > 0.1
    assert np.log(coarse.factor) == pytest.approx(np.log(fine.factor), rel=0.1)
    assert coarse.likeness > 0.9

import shutil

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.examples import meshed
from dafoam_bc.foam.case.case import Case
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.interpolation import cell_weights
from dafoam_bc.mesh.nodes import Nodes
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from tests.helpers import CUBE, block_case, cube_patches


def read(case, points, kind, velocity=None, pressure=None, **options):
    flow = Flow.of(
        case.values("U") if velocity is None else velocity,
        case.values("p") if pressure is None else pressure,
    )
    return Prober(case).operator(Measurements.at(points, kind), **options)(flow)


@pytest.mark.parametrize("seed", range(3))
def test_linear_fields_are_exact_anywhere_in_a_skewed_graded_mesh(foam, tmp_path, seed):
    rng = np.random.default_rng(seed)
    edges, slope = (np.eye(3) + 0.3 * rng.random((3, 3))) * [1, 0.01, 3], rng.normal(size=3)
    case = block_case(tmp_path / "c", foam, CUBE @ edges, "5 7 4", cube_patches(), "3 50 0.2")
    mesh, prober = case.mesh, Prober(case)
    points = np.clip(rng.uniform(-0.1, 1.1, (300, 3)), 0, 1) @ edges
    assert read(case, points, "p", pressure=mesh.centres @ slope) == pytest.approx(
        points @ slope, abs=1e-8
    )
    walls = Nodes(mesh, mesh.faces_of(list(mesh.patches)))
    weights = cell_weights(walls, points, prober.locator.cells(points))
    assert weights @ (walls.positions @ slope) == pytest.approx(points @ slope, abs=1e-6)


def test_velocity_falls_linearly_to_zero_beside_a_wall(channel, hills):
    first, speed = channel.mesh.centres[0, 1], channel.values("U")[0, 0]
    shares = np.array([0, 0.1, 0.5, 1])
    assert read(channel, [[0.05, s * first, 0] for s in shares], "Ux") == pytest.approx(
        shares * speed, abs=0.002 * speed
    )
    corners = hills.mesh.outlines(np.arange(100) + hills.mesh.patches[0].start)
    on_wall = 0.8 * corners.mean(axis=1) + 0.2 * corners[:, 0]
    speeds = read(hills, on_wall, "Umag")
    assert speeds[1:-1].max() < 1e-4
    assert speeds.max() < 5e-3  # at the periodic seam the wall's faces lie to one side only


def test_a_probe_on_a_periodic_patch_sees_both_sides(hills):
    x, y = hills.mesh.centres.T[:2]
    wrapped = np.where(x > 4.5, x - 9, x) + 2 * y
    points = np.array([[0, 1.5, 0], [9, 1.5, 0], [0.01, 2.2, 0], [8.99, 2.9, 0]])
    weights = Prober(hills).scalar(points)
    assert weights @ wrapped == pytest.approx([3, 3, 4.41, 5.79])
    # Were it to extrapolate from one side, a field that is 0 there and 1 on the other would read 0.
    assert (weights @ (x > 4.5))[0] == pytest.approx(0.5, abs=0.05)


def test_a_pressure_in_the_fluid_is_the_solvers_less_two_thirds_of_k_and_a_walls_is_not(step_case):
    mesh, p, k = step_case.mesh, step_case.values("p"), step_case.values("k")
    cell = k.argmax()
    assert 2 / 3 * k[cell] > 0.02
    assert read(step_case, mesh.centres[[cell]], "p") == pytest.approx(
        p[cell] - 2 / 3 * k[cell], abs=1e-5
    )
    walls = Prober(step_case).walls
    face = walls[k[mesh.owner[walls]].argmax()]
    for kind in ("p_wall", "p"):
        found = read(step_case, mesh.face_centres[[face]], kind)
        assert found == pytest.approx(p[mesh.owner[face]], abs=0.1 * k[mesh.owner[face]])


def test_vectors_turn_across_a_rotational_patch(foam, tmp_path):
    folder = meshed("pipeCyclic", tmp_path / "c")
    case = Case(folder, folder, foam)
    swirl = np.cross([1, 0, 0], case.mesh.centres)
    points = (
        np.array([[x, 0, 0.2] for x in (0.7, 4.1, 8.3)])
        @ Rotation.from_rotvec([0.78, 0, 0]).as_matrix()
    )
    for axis, kind in ((1, "Uy"), (2, "Uz")):
        assert read(case, points, kind, swirl) == pytest.approx(
            np.cross([1, 0, 0], points)[:, axis], abs=1e-8
        )


def test_interpolation_is_of_second_order(foam, tmp_path):
    points, errors = np.random.default_rng(0).random((200, 3)), []
    for n in (10, 20, 40):
        case = block_case(tmp_path / str(n), foam, CUBE, f"{n} {n} 1", cube_patches(z="empty"))
        wave = lambda p: np.sin(3 * p[:, 0]) * np.cos(2 * p[:, 1])  # noqa: E731
        errors.append(
            np.linalg.norm(read(case, points, "p", pressure=wave(case.mesh.centres)) - wave(points))
        )
    assert np.log2(errors[0] / errors[2]) / 2 > 1.8


@pytest.mark.parametrize("name", ["hills", "pitzDaily"])
def test_wall_shear_stress_matches_openfoams(name, hills, foam, tmp_path):
    folder = tmp_path / "c"
    if name == "hills":
        shutil.copytree(hills.folder, folder)
    else:  # with wall functions
        control = meshed(name, folder) / "system/controlDict"
        control.write_text(
            control.read_text() + "endTime 30; writeInterval 30; writeFormat binary;"
        )
        foam.run(["simpleFoam", "-noFunctionObjects"], folder, name)
    foam.run(
        ["simpleFoam", "-postProcess", "-func", "wallShearStress", "-latestTime"], folder, name
    )
    case = Case(folder, folder, foam)
    for wall in (patch for patch in case.mesh.patches if patch.is_wall):
        theirs, points = case.field("wallShearStress").on(wall), case.mesh.face_centres[wall.faces]
        ours = np.column_stack([read(case, points, f"tau_{axis}") for axis in "xyz"])
        assert ours == pytest.approx(-theirs, abs=2e-3 * np.abs(theirs).max())
        assert read(case, points, "tau") == pytest.approx(np.linalg.norm(ours, axis=1))


def test_pressure_is_relative_to_the_reference_point_also_on_walls(hills):
    x = hills.mesh.centres[:, 0]
    reference = np.array([4.0, 1.0, 0.0])

    def added(points, kind):
        before, after = (
            read(hills, points, kind, pressure=p, reference=reference) for p in (0 * x, 5 + x)
        )
        return after - before

    assert added([[3, 2, 0]], "p") == pytest.approx(-1)
    assert added([[4.52, 0, 0], [6.01, 3.036, 0]], "p_wall") == pytest.approx(
        [0.52, 2.01], abs=1e-3
    )
    assert read(hills, [reference], "p", reference=reference) == pytest.approx(0)

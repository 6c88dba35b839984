import numpy as np
import pytest

from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.jumps import Jumps, jumps_along
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from tests.helpers import CUBE, block_case, cube_patches
from tests.measured.test_loading import load


def test_in_a_uniform_slope_the_jump_is_the_change_over_a_cell(foam, tmp_path):
    case = block_case(tmp_path / "c", foam, CUBE, "10 8 8", cube_patches())
    x, y, z = case.mesh.centres.T
    jumps = Jumps(Prober(case), Flow.of(np.column_stack([3 * x, 2 * y, 0 * x]), 3 * x + 4 * z))
    found = jumps.at(Measurements.at([[0.52, 0.47, 0.5]] * 4, ["Ux", "Uy", "Uz", "p"]))
    assert found == pytest.approx([3 / 10, 2 / 8, 0, np.hypot(3 / 10, 4 / 8)])


def test_the_jump_in_friction_is_between_neighbours_along_the_wall(hills):
    prober, wall = Prober(hills), next(p for p in hills.mesh.patches if p.name == "bottomWall")
    faces = hills.mesh.faces_of([wall])
    faces = faces[np.argsort(hills.mesh.face_centres[faces, 0])]
    along = jumps_along(prober.shear_on(faces)(hills.flow)[::3])
    probes = Measurements.at(hills.mesh.face_centres[faces[5:95:10]], "tau_x")
    assert Jumps(prober, hills.flow).at(probes) == pytest.approx(along[5:95:10], rel=1e-3)


@pytest.mark.parametrize("covariance", [False, True])
def test_the_mesh_error_is_part_of_each_sigma(channel, tmp_path, covariance):
    y, U = channel.mesh.centres[:, 1], channel.values("U")[:, 0]
    text = f"y,Ux,sigma\n{y[5]},0.3,0.01\n{y[20]},1,0.01\n"
    np.save(tmp_path / "R.npy", 1e-4 * np.array([[1, 0.5], [0.5, 1]]))
    keys = "mesh_error = 0.3\n" + "covariance = 'R.npy'" * covariance
    probes = load(channel, tmp_path / "p.csv", keys, text)
    jumps = np.hypot(*np.diff(U)[[[4, 19], [5, 20]]]) / 2**0.5
    assert probes.measured.sigma == pytest.approx(np.hypot(0.01, 0.3 * jumps), rel=1e-4)
    assert probes.data.sigma == pytest.approx(probes.measured.sigma)
    assert probes.stated.sigma == pytest.approx(0.01)
    assert load(channel, tmp_path / "p.csv").data.sigma.tolist() == [0.01, 0.01]

import numpy as np
import pytest

from dafoam_bc.mesh.sheets import plane_through, raised, way_up
from tests.helpers import CUBE, block_case, cube_patches


def test_a_slanted_plane_covers_a_cubes_hexagon(tmp_path, foam):
    mesh = block_case(tmp_path / "case", foam, CUBE, "3 4 5", cube_patches(), "2 1 3").mesh
    sheet = plane_through(mesh, np.full(3, 0.5), np.ones(3))
    assert sheet.areas.sum() == pytest.approx(3 * np.sqrt(3) / 4)
    assert sheet.areas @ sheet.centres / sheet.areas.sum() == pytest.approx(np.full(3, 0.5))
    assert sheet.holds(np.array([[0.4, 0.6, 0.5], [0.7, 0.7, 0.7]])).tolist() == [True, False]
    assert len(plane_through(mesh, np.full(3, 2.0), np.ones(3))) == 0


def test_a_height_follows_the_hills_and_leaves_out_the_roof(hills):
    mesh = hills.mesh
    walls = [patch for patch in mesh.patches if patch.is_wall]
    ground = mesh.faces_of([min(walls, key=lambda wall: mesh.face_centres[wall.faces, 1].mean())])
    up = way_up(mesh, ground)
    assert up.tolist() == [0, 1, 0]
    assert way_up(mesh, mesh.faces_of(walls)) is None
    assert np.ptp(mesh.face_centres[ground, 1]) > 0.9
    sheet = raised(mesh, mesh.faces_of(walls), 0.1, up)
    assert sheet.centres == pytest.approx(mesh.face_centres[ground] + 0.1 * up)

import numpy as np

from dafoam_bc.mesh.merging import paired, sheets
from tests.helpers import CUBE, block_case, cube_patches


def test_a_blocks_sheets_are_its_grid_planes_and_are_removed_whole(foam, tmp_path):
    mesh = block_case(tmp_path / "c", foam, CUBE, "4 5 6", cube_patches()).mesh
    inner = slice(len(mesh.neighbour))
    faces = mesh.owner[inner], mesh.neighbour, mesh.normals(inner)
    planes = np.round(mesh.face_centres[inner] * faces[2], 9) + 0.0
    assert len(set(sheets(*faces))) == 3 + 4 + 5
    assert len(np.unique(np.column_stack([planes, sheets(*faces)]), axis=0)) == 3 + 4 + 5

    costs = np.where(planes[:, 0] == 0.5, 1.0, 9.0) + np.random.default_rng(0).random(len(planes))
    groups = paired(*faces, costs, wanted=1)
    in_a_pair = np.bincount(groups)[groups] == 2
    assert (in_a_pair == (np.abs(mesh.centres[:, 0] - 0.5) < 0.2)).all()

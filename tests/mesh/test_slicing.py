import numpy as np
import pytest

from dafoam_bc.mesh.slicing import cut


def test_a_cut_through_a_plane_mesh_gives_every_cell_its_area(hills):
    cells, outlines = cut(hills.mesh, hills.mesh.centres[0], np.eye(3)[:2])
    x, y = outlines.T
    areas = np.sum(x * np.roll(y, -1, axis=0) - y * np.roll(x, -1, axis=0), axis=0) / 2
    assert list(cells) == list(range(3000))
    assert 0.1 * areas == pytest.approx(hills.mesh.volumes)

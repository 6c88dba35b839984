import shutil

import numpy as np
import pytest

from dafoam_bc.foam.case.case import Case
from dafoam_bc.mesh.gradient import gauss_gradient, midpoint_gradient
from dafoam_bc.mesh.nodes import Nodes
from dafoam_bc.mesh.periodicity import couplings
from tests.helpers import CUBE, append, block_case, cube_patches


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_field_has_its_exact_gradient_in_a_sheared_graded_mesh(foam, tmp_path, seed):
    rng = np.random.default_rng(seed)
    edges, slope = np.eye(3) + 0.3 * rng.random((3, 3)), rng.normal(size=3)
    mesh = block_case(tmp_path / "c", foam, CUBE @ edges, "4 5 3", cube_patches(), "3 9 0.2").mesh
    nodes, some = Nodes(mesh, mesh.faces_of(list(mesh.patches))), rng.permutation(60)[:9]
    assert np.abs(gauss_gradient(nodes)(nodes.positions @ slope) - slope).max() < 1e-6
    values = rng.normal(size=len(nodes))
    assert gauss_gradient(nodes, some)(values) == pytest.approx(gauss_gradient(nodes)(values)[some])


def test_the_gradient_of_p_is_openfoams_also_across_the_period(hills, foam, tmp_path):
    folder = shutil.copytree(hills.folder, tmp_path / "c")
    append(folder / "system/fvSchemes", "gradSchemes { default Gauss linear; }")
    foam.run(["postProcess", "-func", "grad(p)", "-latestTime"], folder, "hills")
    theirs = Case(folder, folder, foam).values("grad(p)")
    nodes = Nodes(hills.mesh, periodic=couplings(hills.mesh))
    ours = gauss_gradient(nodes)(hills.values("p")[nodes.sources])
    assert ours == pytest.approx(theirs, abs=1e-7 * np.abs(theirs).max())


def test_the_midpoint_gradient_is_a_central_difference_over_each_cells_height(channel):
    mesh, nut = channel.mesh, channel.values("nut")
    padded, heights = np.pad(nut, 1, "edge"), mesh.volumes / mesh.volumes.sum()
    assert midpoint_gradient(mesh)(nut)[:, 1] == pytest.approx(
        (padded[2:] - padded[:-2]) / 2 / heights
    )

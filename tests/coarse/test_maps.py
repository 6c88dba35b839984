import numpy as np
import pytest
from scipy import sparse

from dafoam_bc.coarse.maps import MeshMaps
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.prober import Prober
from tests.helpers import CUBE, block_case, cube_patches

pytestmark = pytest.mark.xdist_group("coarse maps")


@pytest.fixture(scope="module")
def cubes(foam, tmp_path_factory):
    """The graded one is finer than the coarse one at x = 0 only, and the large one sticks out."""
    folder = tmp_path_factory.mktemp("cubes")
    shapes = {
        "coarse": (CUBE, "4 3 3", "1 1 1"),
        "nested": (CUBE, "8 9 6", "1 1 1"),
        "graded": (CUBE, "6 7 5", "30 1 1"),
        "large": (CUBE * [1.1, 1, 1], "11 6 6", "1 1 1"),
    }
    return {
        name: block_case(folder / name, foam, corners, cells, cube_patches(), grading)
        for name, (corners, cells, grading) in shapes.items()
    }


def maps_to(cubes, name):
    built = MeshMaps.between(cubes[name].mesh, Prober(cubes["coarse"]))
    return MeshMaps.from_arrays(built.arrays())


def linear_flow(points):
    return Flow.of(points @ [[1, 2, 0], [0, -1, 3], [4, 0, 1]] + 1, points @ [2, -3, 5])


@pytest.mark.parametrize("name", ["nested", "graded"])
def test_a_linear_flow_is_interpolated_exactly(cubes, name):
    found = maps_to(cubes, name).interpolated(linear_flow(cubes["coarse"].mesh.centres).vector)
    assert found == pytest.approx(linear_flow(cubes[name].mesh.centres).vector, abs=1e-4)


def test_cell_means_keep_any_fields_integral(cubes):
    fine, coarse = cubes["nested"].mesh, cubes["coarse"].mesh
    values = np.random.default_rng(0).normal(size=(fine.cell_count, 2, 3))
    means = maps_to(cubes, "nested").averaged(values)
    assert np.tensordot(coarse.volumes, means, 1) == pytest.approx(
        np.tensordot(fine.volumes, values, 1)
    )


def test_a_coarse_cell_that_holds_no_centre_takes_the_nearest(cubes):
    x = cubes["graded"].mesh.centres[:, 0]
    assert 0.5 < x.max() < 0.75
    is_empty = cubes["coarse"].mesh.centres[:, 0] > 0.75
    assert maps_to(cubes, "graded").averaged(x)[is_empty] == pytest.approx(x.max())


def test_a_fine_cell_outside_the_coarse_mesh_takes_the_nearest(cubes):
    x = cubes["large"].mesh.centres[:, 0]
    found = maps_to(cubes, "large").to_fine @ cubes["coarse"].mesh.centres[:, 0]
    assert (x > 1).sum() == 36
    assert found == pytest.approx(np.where(x > 1, 0.875, x), abs=1e-5)


def test_readings_of_a_coarse_flow_are_those_of_its_interpolation(cubes):
    maps, rng = maps_to(cubes, "graded"), np.random.default_rng(1)
    fine, coarse = maps.to_fine.shape
    readings = sparse.csr_array(rng.normal(size=(5, 4 * fine)) * (rng.random((5, 4 * fine)) < 0.1))
    flow = rng.normal(size=4 * coarse)
    assert maps.of_coarse_flow(readings) @ flow == pytest.approx(readings @ maps.interpolated(flow))

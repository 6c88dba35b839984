from itertools import product

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dafoam_bc.views.traverses import traverses

X = np.eye(3)[0]


def grid(x, y, z):
    return np.array(list(product(x, y, z)), float)


def found(*files, stream=X):
    numbers = np.concatenate([np.full(len(each), n) for n, each in enumerate(files)])
    return traverses(np.vstack(files), numbers, stream)


def axes_of(lines):
    return sorted("xyz"[each.direction.argmax()] for each in lines)


@pytest.mark.parametrize("seed", range(5))
def test_each_probe_of_crossing_traverses_is_on_one_whatever_the_order_and_jitter(seed):
    rng, stations = np.random.default_rng(seed), [-0.1, 0, 0.05, 0.2, 0.4]
    points = np.vstack(
        [grid(stations, [0], np.linspace(0.01, 0.35, 9)), grid(stations, np.arange(8) / 20, [0.01])]
    )
    points = rng.permutation(points + rng.uniform(-1e-4, 1e-4, points.shape))
    lines = found(np.repeat(points, 3, axis=0))
    assert axes_of(lines) == ["y"] * 5 + ["z"] * 5
    assert np.min([each.distances(points) for each in lines], axis=0).max() < 5e-4


def test_a_traverse_whose_position_jitters_by_a_hundredth_keeps_all_its_probes():
    points = grid([0, 0.5, 1], np.linspace(0, 1, 20), [0])
    points[:, 0] += np.random.default_rng(0).uniform(-0.01, 0.01, len(points))
    lines = found(points)
    assert [each.direction.tolist() for each in lines] == [[0, 1, 0]] * 3
    assert [np.sum(each.distances(points) <= each.jitter + 1e-9) for each in lines] == [20] * 3


def test_a_grid_is_read_across_the_stream_unless_its_rows_along_it_are_far_longer():
    assert axes_of(found(grid(range(9), range(7), [0]))) == ["y"] * 9
    assert axes_of(found(grid(range(30), range(3), [0]))) == ["x"] * 3
    assert axes_of(found(grid(range(7), range(9), [0]), stream=np.eye(3)[1])) == ["x"] * 9


def test_thin_boundary_layer_traverses_are_not_one_row_along_the_wall():
    assert axes_of(found(grid([0, 1, 2, 3], np.geomspace(1e-4, 5e-3, 30), [0]))) == ["y"] * 4


@pytest.mark.parametrize("seed", range(5))
def test_slanted_traverses_keep_their_own_directions_and_lengths(seed):
    directions = Rotation.random(3, seed).apply(X)
    rows = [n + np.outer(np.linspace(0, 0.5, 6), each) for n, each in enumerate(directions)]
    lines = found(np.vstack(rows).round(5))
    assert [abs(a.direction @ b) for a, b in zip(lines, directions, strict=True)] == pytest.approx(
        [1] * 3
    )
    assert [each.length for each in lines] == pytest.approx([0.5] * 3, abs=1e-4)


def test_a_plane_gives_six_rows_and_leaves_another_files_traverse_its_own():
    lines = found(grid(range(80), range(50), [0]), grid([3.5], [7], range(1, 6)))
    assert axes_of(lines) == ["y"] * 6 + ["z"]
    assert [lines[0].start[0], lines[5].start[0]] == [0, 79]


def test_files_that_share_a_traverse_give_it_once():
    mast = grid([1], [2], range(8))
    assert len(found(mast[::2], mast[1::2])) == 1
    assert len(found(*mast[:, None])) == 1


@pytest.mark.parametrize("count", [0, 1, 40, 300, 5000])
def test_scattered_probes_have_none(count):
    assert found(np.random.default_rng(0).random((count, 3)) * [3, 1, 0]) == []

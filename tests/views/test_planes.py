import numpy as np
import pytest

from dafoam_bc.views.framing import Framing
from dafoam_bc.views.planes import planes_through
from tests.views.test_traverses import grid

X, Y, Z = np.eye(3)
MIDDLE = np.array([0.0, 0.1, 0.6])


def planes(*files, stream=X, up=Z):
    numbers = np.concatenate([np.full(len(each), n) for n, each in enumerate(files)])
    framing = Framing(np.array([[-9.0] * 3, [9.0] * 3]), stream, up, np.empty(0, int))
    return planes_through(np.vstack(files), numbers, framing, MIDDLE)


def named(found):
    normals = [np.abs(np.cross(*each.axes)).argmax() for each in found]
    return [f"{'xyz'[n]} = {each.origin[n]:g}" for n, each in zip(normals, found, strict=True)]


def test_both_planes_of_a_survey_are_cut():
    survey = np.vstack([grid(range(5), [0], range(1, 9)), grid(range(5), range(1, 8), [0.5])])
    assert named(planes(survey)) == ["y = 0", "z = 0.5"]


def test_a_rake_gets_each_of_its_planes_and_a_plan_near_the_middle():
    rake = grid([2, 3, 4, 5], [-0.2, 0.2], [0.3, 0.7, 1.1])
    assert named(planes(rake)) == ["y = 0.2", "y = -0.2", "z = 0.7"]


def test_a_short_file_is_not_outvoted_by_a_long_one():
    piv = grid([2], np.linspace(-1, 1, 60), np.linspace(0, 1, 60))
    assert set(named(planes(piv, grid([3, 4], [0.3], [0.1, 0.2, 0.4]))[:2])) == {"x = 2", "y = 0.3"}


def test_a_few_scattered_probes_that_happen_to_share_a_plane_do_not_choose_it():
    probes = np.random.default_rng(0).uniform(-1, 1, (20, 3))
    probes[:3, 0] = 0.9
    probes[3] = 0.5, 0.1, 0.6
    assert named(planes(probes)) == ["y = 0.1", "z = 0.6"]


def test_a_slanted_sheet_is_cut_in_its_own_plane():
    sheet = grid(range(6), [0], range(5)) @ [[0.8, 0.6, 0], Y, Z] + [1, 2, 0]
    origin, axes = planes(sheet)[0]
    assert axes == pytest.approx(np.array([[0.8, 0.6, 0], Z]))
    assert (sheet - origin) @ np.cross(*axes) == pytest.approx(0, abs=1e-12)


def test_without_probes_the_cuts_go_through_the_middle_with_the_stream_across_the_page():
    found = planes(np.empty((0, 3)), stream=-Z, up=Y)
    assert named(found) == ["x = 0", "y = 0.1"]
    assert found[0].axes.tolist() == [Z.tolist(), Y.tolist()]

import numpy as np
import pytest

from dafoam_bc.report.camera import Camera, area_vectors, photograph
from tests.helpers import CUBE, SIDES

Z = np.eye(3)[2]
FACES = CUBE[[[int(n) for n in each.strip("()").split()] for each in SIDES.values()]]
"""Their normals point out of the cube."""


def seen(outlines, eye, **options):
    camera = Camera.facing(outlines.reshape(-1, 3), np.array(eye, float), Z, 300)
    return photograph(camera, outlines, **options)


@pytest.mark.parametrize("seed", range(5))
def test_each_near_face_of_a_cube_covers_its_projected_area(seed):
    eye = np.random.default_rng(seed).normal(size=3)
    picture = seen(FACES, eye)
    exact = np.maximum(area_vectors(FACES) @ eye / np.linalg.norm(eye), 0)
    pixels = np.bincount(picture.polygons[picture.polygons >= 0], minlength=6)
    assert pixels * picture.camera.pixel**2 == pytest.approx(exact, abs=0.01)
    assert picture.area == pytest.approx(exact.sum(), rel=0.01)


def test_a_duct_is_seen_from_the_inside():
    assert set(seen(FACES, [1, 2, 3], one_sided=True).polygons.flat) == {-1, 0, 2, 4}


def test_polygons_that_pierce_each_other_part_where_they_meet():
    upright = np.array([[0, 0, 0], [1, 0, 0], [1, 0, 1], [0, 0, 1]], float)
    leaning = upright + np.outer(upright[:, 2] - 0.25, [0, 1, 0])
    picture = seen(np.array([upright, leaning]), [0, -1, 0])
    assert np.mean(picture.polygons[picture.polygons >= 0]) == pytest.approx(0.25, abs=0.01)
    assert picture.hides(np.array([[0.5, 0.3, 0.5], [0.5, -0.3, 0.5]])).tolist() == [True, False]


def test_what_lies_outside_the_box_is_cut_away():
    box = np.array([[0, 0, 0], [0.5, 1, 0.4]])
    assert seen(FACES, [0, -1, 0], box=box).area == pytest.approx(0.2, rel=0.02)

from itertools import product

import numpy as np

from dafoam_bc.report.cut import Cut
from dafoam_bc.report.streamlines import cells_of_pixels, traced


def test_those_of_a_vortex_are_circles_that_fill_the_cut_and_go_its_way():
    centres = np.array(list(product(np.arange(-59, 60, 2), np.arange(-39, 40, 2))), float)
    outlines = centres[:, None] + [[-1, -1], [1, -1], [1, 1], [-1, 1]]
    corner = np.array([60.0, 40.0])
    cut = Cut(np.eye(3)[:2], np.zeros(3), -corner, corner, np.arange(len(centres)), outlines)
    lines = traced(cut, cells_of_pixels(cut, 300), centres @ [[0, 1], [-1, 0]])
    radii = [np.hypot(*line.T) for line in lines]
    assert max(map(np.ptp, radii)) < 0.8  # the cells are 2 wide
    assert np.diff(np.sort([0, *map(np.mean, radii), 65])).max() < 8
    for line in lines:
        spots = line @ [1, 1j]
        assert (np.angle(spots[1:] / spots[:-1]) > 0).all()

from itertools import product

import numpy as np
import pytest

from dafoam_bc.mesh.polymesh import Mesh, Patch
from dafoam_bc.views.cuts import cuts
from dafoam_bc.views.framing import framed

X = np.eye(3)[0]
NO_PROBES = np.empty((0, 3))


def voxels(is_fluid, patch_of):
    """A mesh of unit cubes. `patch_of` names a boundary face by its centre; "open" is no wall."""
    cells = np.where(is_fluid, np.cumsum(is_fluid).reshape(is_fluid.shape) - 1, -1)
    beyond = np.pad(cells, 1, constant_values=-1)
    points = np.array(list(np.ndindex(*np.add(cells.shape, 1))), float)
    groups = {"": []}
    for cell, axis, sign in product(np.argwhere(is_fluid), range(3), (-1, 1)):
        step, a, b = np.roll(np.eye(3, dtype=int), -axis, axis=0)
        ring = (cell + step * (sign > 0) + [0 * a, a, a + b, b])[::sign]
        own, other = cells[tuple(cell)], beyond[tuple(cell + 1 + sign * step)]
        if other < 0 or sign > 0:
            corners = np.ravel_multi_index(ring.T, np.add(cells.shape, 1))
            name = patch_of(ring.mean(axis=0)) if other < 0 else ""
            groups.setdefault(name, []).append((corners, own, other))
    corners, owner, neighbour = map(np.array, zip(*sum(groups.values(), []), strict=True))
    starts = np.cumsum([len(each) for each in groups.values()])
    patches = tuple(
        Patch(name, "patch" if name == "open" else "wall", int(start), len(groups[name]))
        for name, start in zip(list(groups)[1:], starts, strict=False)
    )
    offsets = 4 * np.arange(len(owner) + 1)
    return Mesh(points, offsets, corners.ravel(), owner, neighbour[: starts[0]], patches)


def tunnel(solid, ground=2):
    """It is 20 by 8 by 8, with a ground where one coordinate is 0. All its walls are one patch."""
    is_fluid = np.ones((20, 8, 8), bool)
    is_fluid[solid] = False

    def patch_of(centre):
        is_outside = (centre == 0).any() or (centre == is_fluid.shape).any()
        return "open" if is_outside and centre[ground] else "walls"

    return voxels(is_fluid, patch_of)


def test_a_body_is_told_from_the_ground_of_its_own_patch_and_framed_with_its_wake():
    mesh = tunnel(np.s_[5:7, 3:5, :1])
    framing = framed(mesh, None, NO_PROBES, X)
    assert len(framing.bodies) == 4 + 4 * 2
    assert framing.window == pytest.approx(np.array([[4.4, 2.4, 0], [9.6, 5.6, 1.6]]))
    assert framed(mesh, None, NO_PROBES, -X).window[:, 0] == pytest.approx([2.4, 7.6])
    assert framed(mesh, None, np.array([[15.0, 4, 6]]), X).window[1] == pytest.approx(
        [16.5, 6.5, 7.5]
    )


def test_up_is_away_from_the_ground():
    assert framed(tunnel(np.s_[5:7, :1, 3:5], ground=1), None, NO_PROBES, X).up.tolist() == [
        0,
        1,
        0,
    ]


def test_a_step_is_no_body():
    assert not len(framed(tunnel(np.s_[:5, :, :2]), None, NO_PROBES, X).bodies)


def test_the_wider_part_of_a_duct_is_no_body():
    is_fluid = np.zeros((12, 6, 6), bool)
    is_fluid[:, 2:4, 2:4] = is_fluid[1:3] = is_fluid[5:9, 1:5, 1:5] = True
    mesh = voxels(is_fluid, lambda centre: "chamber" if 5 <= centre[0] <= 9 else "open")
    framing = framed(mesh, None, NO_PROBES, X)
    assert not len(framing.bodies)
    assert framing.window.tolist() == [[0, 0, 0], [12, 6, 6]]


@pytest.mark.parametrize("y", [0.0, 8.0])
def test_a_plane_of_probes_on_the_boundary_is_cut_just_inside(y):
    mesh = tunnel(np.s_[5:7, 3:5, :1])
    view = cuts(mesh, None, np.array([[8, y, 1.5], [9, y, 2.5], [12, y, 3.5]]))
    assert view["origins"][0, 1] == y
    assert np.abs(mesh.centres[view["cells"][: 20 * 8], 1] - y) == pytest.approx(0.5)

import pytest

from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.linear_flow.roughness import newton_shares


@pytest.mark.parametrize(
    ("gradient", "share"),
    [
        ([[0, 50], [0, 0]], 1),
        ([[0, 9], [-9, 0]], 1),
        ([[0.7, 0], [0, -0.7]], 1),
        ([[0, 1.6], [1.6, 0]], 0.25),
    ],
    ids=["shear", "rotation", "gentle strain", "sharp strain"],
)
def test_only_flow_that_converges_faster_than_it_is_washed_out_is_regularised(
    hills, gradient, share
):
    grid = read_equations(hills).grid
    U, on_faces = grid.centres @ gradient, grid.face_centres @ gradient
    assert newton_shares(grid, U, on_faces, grid.volumes) == pytest.approx(share, rel=1e-3)

import numpy as np
import pytest

from dafoam_bc.observations.bubbles import REATTACHMENT, SEPARATION, bubble_end

X = np.linspace(0, 10, 401)


def test_the_ends_are_the_roots_of_the_longest_reversed_stretch():
    friction = (X - 0.51) * (X - 1.01) * (X - 2.31) * (X - 7.17)
    ends = [bubble_end(friction, X, end) for end in (SEPARATION, REATTACHMENT)]
    assert [each.position for each in ends] == pytest.approx([2.31, 7.17], abs=1e-3)
    assert all(each.exists for each in ends)


@pytest.mark.parametrize(
    ("friction", "exists", "positions"),
    [
        (1 + (X - 4) ** 2, [False, False], [4, 4]),
        (X - 3.01, [False, True], [0, 3.01]),
        (3.01 - X, [True, False], [3.01, 10]),
        (-1 - X, [False, False], [0, 10]),
    ],
)
def test_an_end_that_is_not_on_the_wall_does_not_exist(friction, exists, positions):
    ends = [bubble_end(friction, X, end) for end in (SEPARATION, REATTACHMENT)]
    assert [each.exists for each in ends] == exists
    assert [each.position for each in ends] == pytest.approx(positions)


@pytest.mark.parametrize("seed", range(10))
def test_the_slopes_are_the_derivatives(seed):
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.uniform(0.1, 1, 30)) * rng.choice([-1, 1])
    friction, step = np.r_[1, rng.normal(size=28), 1], 1e-7 * rng.normal(size=30)
    for end in (SEPARATION, REATTACHMENT):
        ahead, behind = (bubble_end(friction + each, x, end).position for each in (step, -step))
        assert bubble_end(friction, x, end).slopes @ step == pytest.approx(
            (ahead - behind) / 2, rel=1e-4
        )


def test_a_short_eddy_does_not_part_a_bubble_and_a_speck_behind_it_does_not_lengthen_it():
    x = np.linspace(0, 10, 101)
    friction = (x - 0.55) * (x - 7.05)
    friction[[15, 16]] = 0.1
    friction[[74, 75]] = -0.1
    ends = [bubble_end(friction, x, end).position for end in (0, 1)]
    assert ends == pytest.approx([0.55, 7.05], abs=0.001)
    friction[15:25] = 0.1
    assert 2.4 < bubble_end(friction, x, 0).position < 2.5

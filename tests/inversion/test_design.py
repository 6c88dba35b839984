import numpy as np
import pytest

from dafoam_bc.inversion.design import greedy_design


@pytest.mark.parametrize("seed", range(8))
def test_each_choice_is_the_best_by_a_direct_inverse(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(15, rng.integers(1, 4), 7)) * rng.uniform(0.1, 30, (15, 1, 1))
    T = rng.normal(size=(rng.choice([1, 20]), 7))

    def spread(places):
        rows = A[places].reshape(-1, 7)
        return np.sqrt(np.trace(T @ np.linalg.inv(np.eye(7) + rows.T @ rows) @ T.T))

    design = greedy_design(A, T, 6)
    for count in range(6):
        so_far = design.chosen[:count]
        left = {place: spread([*so_far, place]) for place in range(15) if place not in so_far}
        assert design.chosen[count] == min(left, key=left.get)
        assert design.spreads[count + 1] == pytest.approx(min(left.values()), rel=1e-5)
    assert design.gains == pytest.approx([1 - (spread([n]) / spread([])) ** 2 for n in range(15)])


def test_readings_with_almost_no_noise_use_up_the_variance_and_go_on():
    design = greedy_design(1e15 * np.random.default_rng(0).normal(size=(20, 2, 6)), np.eye(6), 10)
    assert design.spreads[3:] == pytest.approx(0, abs=1e-3)
    assert len(set(design.chosen)) == 10

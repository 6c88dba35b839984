import tracemalloc

import numpy as np
import pytest

from dafoam_bc.forward import starts
from dafoam_bc.inversion.model import FAILED, Members


@pytest.mark.parametrize("count", [1, 12, 20])
def test_starts_are_nearly_exact_for_a_linear_model_whatever_the_batch(
    count, tmp_path, monkeypatch
):
    rng = np.random.default_rng(count)
    base, slopes, earlier = rng.normal(size=50), rng.normal(size=(3, 50)), rng.normal(size=(12, 3))
    near = Members(earlier, np.zeros((12, 1)), np.where(np.arange(12) % 5 == 2, FAILED, 0))
    wanted = 0.5 * rng.normal(size=(count, 3))
    weights = starts.start_weights(wanted, near, np.ones(3))
    assert weights.sum(axis=1) == pytest.approx(1)
    monkeypatch.setattr(starts, "_VALUES_AT_ONCE", 70)  # several blocks, the last one short
    flows = list(base + earlier[near.good] @ slopes)
    starts.write_starts(tmp_path / "s.npy", wanted, near, np.ones(3), flows)
    assert np.load(tmp_path / "s.npy") == pytest.approx(base + wanted @ slopes, abs=0.03)


def test_twenty_thousand_members_need_no_matrix_of_members_by_members(tmp_path):
    rng = np.random.default_rng(0)
    slopes, (earlier, wanted) = rng.normal(size=(3, 4)), rng.normal(size=(2, 20_000, 3))
    failed = (np.arange(20_000) // 1000 == 7) | (np.arange(20_000) % 9 == 0)
    near = Members(earlier, np.zeros((20_000, 1)), np.where(failed, FAILED, 0))
    flows = list(earlier[near.good] @ slopes)
    tracemalloc.start()
    starts.write_starts(tmp_path / "s.npy", wanted, near, np.ones(3), flows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert np.abs(np.load(tmp_path / "s.npy") - wanted @ slopes).max() < 0.05

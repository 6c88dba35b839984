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
    starts.write_starts(tmp_path / "s.npy", weights, list(base + earlier[near.good] @ slopes))
    assert np.load(tmp_path / "s.npy") == pytest.approx(base + wanted @ slopes, abs=0.03)

import numpy as np
import pytest

from dafoam_bc.inversion.sampling import standard_ensemble


def test_a_small_ensemble_is_exact_in_its_leading_modes():
    members = standard_ensemble(np.random.default_rng(0), 10, 40)
    assert members.mean(axis=0) == pytest.approx(0, abs=1e-12)
    assert np.cov(members[:, :9].T) == pytest.approx(np.eye(9), abs=1e-12)

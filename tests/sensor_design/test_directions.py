import numpy as np
import pytest
from scipy import sparse

from dafoam_bc.sensor_design.directions import Response, sketched_spread


@pytest.mark.parametrize("rank", [3, 40])
def test_a_sketch_keeps_each_variance_of_coefficients_of_several_sizes(rank):
    rng = np.random.default_rng(0)
    G = rng.standard_normal((50, rank)) @ rng.standard_normal((rank, 4000))
    stds = np.arange(4000) % 4 / 2
    response = Response(lambda steps: steps @ G.T, lambda weights: weights @ G)
    blends = sparse.csr_array(rng.standard_normal((10, 50)))
    root, left_out = sketched_spread(response, stds, blends, 1000, rng)
    exact = G * stds**2 @ G.T
    assert root.shape == (50, 10)
    assert blends @ root @ root.T == pytest.approx(blends @ exact)
    assert np.sum(root**2, axis=1) + left_out == pytest.approx(np.diag(exact), rel=0.15)

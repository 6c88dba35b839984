import pickle

import numpy as np
import pytest

from dafoam_bc.inversion import Posterior, invert
from dafoam_bc.inversion.posterior import streamed_moments


def test_streamed_moments_are_numpys_even_far_from_zero():
    samples = 1e8 + np.random.default_rng(0).normal(size=(30, 4))
    whole, total = streamed_moments(iter(samples), lambda each: each, np.sum)
    assert whole.mean == pytest.approx(samples.mean(axis=0), rel=1e-14)
    assert whole.std == pytest.approx(samples.std(axis=0, ddof=1), rel=1e-6)
    assert total.std == pytest.approx(samples.sum(axis=1).std(ddof=1), rel=1e-6)


def test_a_posterior_can_be_made_of_samples_alone_and_pickled():
    assert Posterior(np.array([[1.0], [3.0]]), np.zeros((2, 1)), 1, True).estimate == [2]
    posterior = invert(lambda w: w[:1], 2, [0.5], 0.1, members=5)
    assert (pickle.loads(pickle.dumps(posterior)).estimate == posterior.estimate).all()

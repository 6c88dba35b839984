"""Shared and correlated errors, against dense matrices."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks.verdicts import shared_cost
from dafoam_bc.inversion.correlation import correlation, decorrelator
from dafoam_bc.inversion.data import Data


def dense_correlation(points):
    return np.where(np.eye(len(points)), 1, correlation(points[:, None], points))


def random_data(seed, noise, count=18):
    """Data with three shared errors, their patterns B, and the whole covariance."""
    rng = np.random.default_rng(seed)
    points, sigma = rng.uniform(0, 3, (count, 2)), rng.uniform(0.1, 1, count)
    B = rng.normal(size=(count, 3)) * (rng.random((count, 3)) < 0.5)
    C = np.eye(count) if noise == "independent" else dense_correlation(points)
    own = C * np.outer(sigma, sigma)
    data = Data(
        rng.normal(size=count),
        own if noise == "covariance" else sigma,
        decorrelator(points) if noise == "distance" else None,
        sparse.csr_array(B),
    )
    return data, B, own + B @ B.T


NOISES = pytest.mark.parametrize("noise", ["independent", "covariance", "distance"])


@NOISES
@pytest.mark.parametrize("seed", range(3))
def test_whitening_and_the_shared_errors_are_those_of_the_whole_covariance(seed, noise):
    data, B, R = random_data(seed, noise)
    W, inverse = data.whitened(np.eye(len(R))), np.linalg.inv(R)
    assert pytest.approx(inverse, abs=1e-8) == W @ W.T
    assert data.whitened_transposed(np.eye(len(R))) == pytest.approx(W.T)
    assert data.total_sigma**2 == pytest.approx(R.diagonal())
    estimates, variances = data.shared_errors(np.zeros(len(R)))
    assert estimates == pytest.approx(B.T @ inverse @ data.values)
    assert variances == pytest.approx(1 - np.diag(B.T @ inverse @ B))


@pytest.mark.parametrize("spacing", [0.2, 1])
def test_noise_that_is_correlated_over_a_plane_comes_out_white(spacing):
    points = spacing * np.array([(x, y) for x in range(30) for y in range(25)], float)
    S = decorrelator(points).toarray()
    spectrum = np.linalg.eigvalsh(S @ dense_correlation(points) @ S.T)
    assert spectrum.min() > 0.8 and spectrum.max() < 1.25


def test_a_hundred_thousand_values_share_errors_with_no_matrix_of_values_by_values():
    assert shared_cost(100_000)[1] < 600


def test_the_solver_must_keep_a_smooth_error_as_harmless_for_many_values_as_for_a_hundred():
    """An error e in every prediction moves their mean by e sqrt(K) of its standard deviation."""
    moves = [Data(np.zeros(K), 1).resolution * K**0.5 for K in (100, 4000, 100_000)]
    assert moves == pytest.approx([moves[0]] * 3)

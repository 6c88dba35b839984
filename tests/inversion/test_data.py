"""Shared and correlated errors, and leaving values out, against dense matrices."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks.verdicts import shared_cost
from dafoam_bc.inversion.correlation import correlation, decorrelator
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.leaving_out import LeavingOut
from dafoam_bc.inversion.method import LinearFit
from dafoam_bc.inversion.posterior import ErrorScales, Widening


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


@NOISES
def test_a_robust_fits_factors_give_the_covariance_that_they_describe(noise):
    data, B, R = random_data(0, noise)
    scales = ErrorScales(np.repeat([1.0, 2.0], 9), np.ones(18), np.array([1.0, 5.0, 1.0]))
    scales.outliers[[2, 11]] = 10, 30
    extra = (scales.outliers**2 - 1) * (scales.noise * data.sigma) ** 2
    wide = B * scales.shared
    R = (R - B @ B.T) * np.outer(scales.noise, scales.noise) + np.diag(extra) + wide @ wide.T
    data.whitened(data.values)  # what that caches must not carry over
    fitted = scales.applied(data)
    W = fitted.whitened(np.eye(18))
    assert pytest.approx(np.linalg.inv(R), abs=1e-8) == W @ W.T
    assert fitted.shared_errors(np.zeros(18))[0] == pytest.approx(wide.T @ W @ W.T @ data.values)


@NOISES
@pytest.mark.parametrize("wider", [Widening(), Widening(1.3, 2)])
@pytest.mark.parametrize("modes", [7, 400])
def test_leaving_out_equals_fitting_again_without_the_group(modes, noise, wider):
    data, _, R = random_data(0, noise)
    rng = np.random.default_rng(1)
    J, w = rng.normal(size=(len(R), modes)), rng.normal(size=modes)
    groups = [np.array([3]), np.array([0, 5, 6]), np.arange(10, 18)]
    found = LeavingOut(LinearFit(w, J @ w, Jacobian.of(J)), data, wider).predictions(groups)
    for rows in groups:
        rest = np.setdiff1d(np.arange(len(R)), rows)
        signal = wider.prior**2 * J @ J.T
        total = (signal + wider.noise**2 * R)[np.ix_(rest, rest)]
        expected = signal[np.ix_(rows, rest)] @ np.linalg.solve(total, data.values[rest])
        assert found[rows] == pytest.approx(expected, abs=1e-5)
    assert np.isnan(found[[1, 2, 4]]).all()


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

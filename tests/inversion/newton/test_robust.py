"""Outliers, gains and each file's noise, on linear models."""

import numpy as np
import pytest
from scipy import sparse

from dafoam_bc.inversion.correlation import correlation, decorrelator
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.method import ErrorSources
from tests.inversion.newton.models import Factored, fitted

VALUES = 120
FILES = np.arange(VALUES) // 60
PROFILES = 100.0 * (np.arange(VALUES)[:, None] // 20 == np.arange(6))
"""Six profiles, each of a signal of 100 sigmas."""
SOURCES = ErrorSources(FILES, gains=np.zeros(6, int), sigmas=np.full(6, 0.01))


def twin(seed, gain=0.01, noise=(1, 1), prior=1):
    """A model, its exact predictions, and values with errors of these sizes."""
    model, rng = (
        Factored.random(seed, VALUES, 300, np.geomspace(60, 1, 25)),
        np.random.default_rng([2, seed]),
    )
    exact = model.forward(prior * rng.normal(size=300))
    errors = np.take(noise, FILES) * rng.normal(size=VALUES) + PROFILES @ rng.normal(0, gain, 6)
    return model, exact, exact + errors


def fit(model, values, robust=SOURCES):
    data = Data(values, 1.0, shared=sparse.csr_array(0.01 * PROFILES))
    return fitted(model, data, robust=robust, widen=True)


def test_sound_data_are_seldom_touched():
    touched = 0
    for seed in range(12):
        model, _, values = twin(seed)
        found = fit(model, values)
        touched += np.concatenate(found.error_scales).max() > 1 or found.widening.prior > 1
    assert touched <= 2


@pytest.mark.parametrize("seed", range(3))
def test_bad_values_are_found_and_do_not_bend_the_fit(seed):
    model, exact, values = twin(seed)
    spoilt = values.copy()
    spoilt[[7, 8, 90]] += [1000, -15, 30]
    sound, robust, plain = fit(model, values), fit(model, spoilt), fit(model, spoilt, None)
    assert np.flatnonzero(robust.error_scales.outliers > 1).tolist() == [7, 8, 90]
    errors = [np.linalg.norm(model.forward(e.estimate) - exact) for e in (sound, robust, plain)]
    assert robust.converged and errors[1] < 1.15 * errors[0] < errors[2] / 10


def test_a_bad_value_is_told_from_its_neighbours_in_correlated_noise():
    model, exact, _ = twin(0)
    points = np.arange(VALUES)[:, None] / 3.0
    covariance = np.where(np.eye(VALUES), 1, correlation(points[:, None], points))
    values = np.random.default_rng(0).multivariate_normal(exact, covariance)
    values[50] += 20
    sources = ErrorSources(FILES, np.empty(0, int), np.empty(0))
    found = fitted(model, Data(values, 1.0, decorrelator(points)), robust=sources)
    assert np.flatnonzero(found.error_scales.outliers > 1).tolist() == [50]


@pytest.mark.parametrize("seed", range(3))
def test_gains_that_stray_are_widened_in_place_of_the_noise(seed):
    model, exact, values = twin(seed, gain=0.1)
    found = fit(model, values)
    strayed = np.sqrt(np.mean((np.linalg.pinv(PROFILES) @ (values - exact)) ** 2))
    assert 0.01 * found.error_scales.shared == pytest.approx(strayed, rel=0.2)
    assert found.error_scales.noise.max() < 1.3 and found.error_scales.outliers.max() == 1


@pytest.mark.parametrize("seed", range(3))
def test_one_files_noise_is_widened_and_the_others_is_not(seed):
    model, _, values = twin(seed, noise=(1, 2.5))
    found = fit(model, values)
    assert found.error_scales.noise[[0, -1]] == pytest.approx([1, 2.5], rel=0.3)
    assert fit(model, values, None).widening.noise > 1.5


def test_a_narrow_prior_is_widened_and_blames_no_value():
    model, _, values = twin(0, prior=2.5)
    found = fit(model, values)
    assert found.widening.prior > 1.8 and np.concatenate(found.error_scales).max() == 1


def test_a_value_with_no_file_is_never_an_outlier():
    model, _, values = twin(0)
    values[-1] += 30
    found = fit(model, values, SOURCES._replace(files=np.append(FILES[:-1], -1)))
    assert found.error_scales.outliers[-1] == found.error_scales.noise[-1] == 1


@pytest.mark.parametrize(("noise", "least", "most"), [(1.0, 1, 1), (0.2, 0.1, 0.3)])
def test_a_guessed_part_of_the_noise_is_lowered_only_if_it_is_not_there(noise, least, most):
    model, exact, values = twin(0, noise=(noise, noise))
    found = fit(model, values, SOURCES._replace(guessed=np.full(VALUES, 0.99)))
    assert least <= found.error_scales.guess[0] <= most
    assert found.error_scales.lowered == pytest.approx(noise, rel=0.4)

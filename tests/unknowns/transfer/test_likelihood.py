"""The shared coefficients' likelihood and its pooling, beside one dense Bayesian solve."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import block_diag

from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.transfer.family import Family
from dafoam_bc.unknowns.transfer.features import FEATURES, SHARED, features
from dafoam_bc.unknowns.transfer.likelihood import SCATTER, shared_likelihood
from tests.unknowns.transfer.made_up import made_up_source, pooled_from

FIXED, DROPPED = np.array([1, 4]), np.array([0, 7, 8])


def measured(rng, values, modes, shared, own_size=0.5):
    """A linear case whose data come from these `shared` coefficients and its own random part."""
    J, B = 3 * rng.standard_normal((values, modes)), rng.standard_normal((values, len(shared)))
    sizes = np.full(modes, own_size)
    sizes[FIXED], sizes[DROPPED] = 1, 0
    d = B @ shared + J @ (sizes * rng.standard_normal(modes)) + rng.standard_normal(values)
    found = shared_likelihood(
        J=Jacobian.of(J), B=B, d=d, fixed=FIXED, dropped=DROPPED, expected_size=0.5
    )
    sizes[sizes == own_size] = found.own_size
    return SimpleNamespace(J=J, B=B, d=d, noise=np.eye(values) + J * sizes**2 @ J.T, found=found)


@pytest.mark.parametrize("seed", range(3))
def test_the_likelihood_is_that_of_the_data_with_the_cases_own_part_as_noise(seed):
    rng = np.random.default_rng(seed)
    case = measured(rng, 12, 30, rng.standard_normal(5))
    X = np.column_stack([case.B, case.d])
    likelihood, residuals, _ = case.found
    np.testing.assert_allclose(likelihood.T @ likelihood, X.T @ np.linalg.solve(case.noise, X))
    np.testing.assert_allclose(residuals.T @ residuals, X.T @ X)


def test_data_outside_the_jacobians_span_teach_nothing():
    rng = np.random.default_rng(0)
    case = measured(rng, 40, 10, rng.standard_normal(5))
    span = np.linalg.qr(case.J)[0]
    X = span.T @ np.column_stack([case.B, case.d])
    expected = X.T @ np.linalg.solve(span.T @ case.noise @ span, X)
    np.testing.assert_allclose(case.found.likelihood.T @ case.found.likelihood, expected)


@pytest.mark.parametrize("own_size", [0.2, 1.5])
def test_the_evidence_finds_how_much_is_peculiar_to_a_case(own_size):
    rng = np.random.default_rng(1)
    case = measured(rng, 200, 300, rng.standard_normal(5), own_size)
    assert case.found.own_size == pytest.approx(own_size, rel=0.15)


def test_probes_that_nothing_moves_leave_the_prior_as_it_was():
    J = Jacobian.of(np.zeros((3, 9)))
    found = shared_likelihood(
        J=J, B=np.zeros((3, SHARED)), d=np.ones(3), fixed=FIXED, dropped=DROPPED, expected_size=0.5
    )
    pooled = pooled_from([made_up_source(likelihood=found.likelihood)])
    assert not pooled.mean.any()
    assert pooled.variance_left(np.full((1, 3), 0.5)) == pytest.approx(1)


def test_pooling_gives_the_posterior_of_the_whole_family():
    rng = np.random.default_rng(2)
    family = rng.standard_normal(SHARED)
    cases = [measured(rng, values, 40, family) for values in (8, 20, 15)]
    pooled = pooled_from([made_up_source(likelihood=each.found.likelihood) for each in cases])

    B, d = (np.concatenate([getattr(each, key) for each in cases]) for key in "Bd")
    noise = block_diag(*(each.noise + SCATTER**2 * each.B @ each.B.T for each in cases))
    gain = np.linalg.solve(B @ B.T + noise, B).T
    np.testing.assert_allclose(pooled.mean, gain @ d, atol=1e-10)
    left = (1 + SCATTER**2) * np.eye(SHARED) - gain @ B
    np.testing.assert_allclose(pooled.covariance, left, atol=1e-10)


def exact_at(state, value):
    """A source that has measured the field of log nut in one state, with next to no error."""
    row = 1e6 * np.concatenate(
        [features(np.array([state]))[0], np.zeros(SHARED - FEATURES), [value]]
    )
    return made_up_source(likelihood=row[None], residuals=1e-6 * row[None], values=1)


def test_a_source_informs_its_own_states_and_no_measurement_settles_the_next_case():
    here, far = [0.5, 0.3, 0.7], [0.0, 1.0, 0.0]
    pooled = pooled_from([exact_at(here, 1.0)])
    left = pooled.variance_left(np.array([here, far]))
    assert left == pytest.approx([SCATTER**2 / (1 + SCATTER**2), 1], abs=0.005)
    assert pooled.log_ratio(np.array([here, far])) == pytest.approx([0.5 / 1.01, 0], abs=0.02)


def test_a_source_is_predicted_from_the_others_and_not_from_itself():
    sources = [exact_at([0.5, 0.3, 0.7], value) for value in (1.0, -2.0)]
    shrunk = 1 / (1 + SCATTER**2)
    assert [after for _, after in Family(sources).misfits] == pytest.approx(
        [1 + 2 * shrunk, 2 + shrunk]
    )


def test_the_features_have_a_squared_exponential_covariance():
    states = np.random.default_rng(3).random((50, 3))
    squares = np.sum((states[:, None] - states) ** 2, axis=2)
    covariance = features(states) @ features(states).T
    np.testing.assert_allclose(covariance, np.exp(-squares / (2 * 0.4**2)), atol=0.02)

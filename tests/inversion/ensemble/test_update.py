import numpy as np
import pytest

from benchmarks.calibration import Twin
from benchmarks.quadrature import Channel
from dafoam_bc.inversion import invert
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.diagnostics import Balance
from dafoam_bc.inversion.loop import iterate
from dafoam_bc.inversion.method import MethodOptions, method_named
from dafoam_bc.inversion.model import FunctionModel

METHODS = ["enrml", "esmda", "enkf"]


def linear_problem(seed, modes=5, count=7):
    """With correlated noise. Returns the model, data, their covariance, and the exact posterior."""
    rng = np.random.default_rng(seed)
    model, root = rng.normal(size=(count, modes)), 0.2 * rng.normal(size=(count, count))
    noise = root @ root.T + 0.01 * np.eye(count)
    values = model @ rng.normal(size=modes) + rng.multivariate_normal(np.zeros(count), noise)
    covariance = np.linalg.inv(np.eye(modes) + model.T @ np.linalg.solve(noise, model))
    return model, values, noise, covariance @ model.T @ np.linalg.solve(noise, values), covariance


def whitened_errors(members, mean, covariance):
    z = np.linalg.solve(np.linalg.cholesky(covariance), (members - mean).T)
    return np.abs(z.mean(axis=1)).max(), np.abs(np.cov(z) - np.eye(len(mean))).max()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("method", ["enrml", "esmda"])
def test_a_linear_gaussian_posterior_is_met_in_mean_and_covariance(method, seed):
    model, values, noise, mean, covariance = linear_problem(seed)
    posterior = invert(lambda w: model @ w, 5, values, noise, method=method, members=30, seed=seed)
    assert posterior.converged
    assert whitened_errors(posterior.coefficients, mean, covariance) == pytest.approx(
        (0, 0), abs=1e-7
    )


def test_the_papers_first_iteration_converges_to_the_linear_gaussian_posterior():
    model, values, noise, mean, covariance = linear_problem(0)
    errors = [
        whitened_errors(
            invert(
                lambda w: model @ w, 5, values, noise, method="enkf", members=n, max_iterations=1
            ).coefficients,
            mean,
            covariance,
        )
        for n in (50, 20_000)
    ]
    assert errors[0][0] < 1e-10
    assert errors[1][1] < min(0.03, errors[0][1] / 5)


def test_the_papers_method_counts_the_data_again_each_iteration_and_is_told_so():
    model, values, noise, _, covariance = linear_problem(1)
    for method, collapsed in (("enkf", True), ("enrml", False), ("esmda", False)):
        posterior = invert(lambda w: np.tanh(model @ w / 3) * 3, 5, values, noise, method=method)
        assert Balance.of(posterior, Data(values, noise)).collapsed == collapsed


def test_an_exact_posterior_under_strongly_correlated_noise_has_not_collapsed():
    model, noise = np.random.default_rng(0).normal(size=(30, 8)) / 20, 0.999 + 0.001 * np.eye(30)
    posterior = invert(lambda w: model @ w, 8, model.sum(axis=1), noise)
    assert posterior.coefficients.var(axis=0).max() < 0.1  # though each value's sigma is 1
    assert not Balance.of(posterior, Data(model.sum(axis=1), noise)).collapsed


def test_members_that_stop_improving_have_stalled_and_may_try_again():
    def rough(w):
        return w + np.sin(1e4 * w.sum()) * np.array([1, -1, 1])

    data, method = Data([1, 2, 0.5], 0.01), method_named("enrml")
    model, state = FunctionModel(rough, np.ones(3), data.sigma), None
    for limit in (60, 120):
        before = state.iteration if state else 0
        options = MethodOptions(members=12, max_iterations=limit, seed=0)
        state = iterate(method, model, data, options, state)
        posterior = method.posterior(model, data, state, options)
        assert posterior.stalled and not posterior.converged
        assert before < state.iteration < limit


@pytest.mark.parametrize("method", METHODS)
def test_units_of_the_measurements_do_not_matter(method):
    model, values, *_ = linear_problem(2)
    units = 10.0 ** np.linspace(-6, 6, 7)
    plain, scaled = (
        invert(
            lambda w, u=u: u * np.sin(model @ w / 4),
            5,
            u * np.sin(values / 4),
            0.05 * u,
            method=method,
        ).coefficients
        for u in (np.ones(7), units)
    )
    assert scaled == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize("method", ["enrml", "esmda"])
def test_fifty_thousand_repeated_probes_act_as_a_few_precise_ones(method):
    model, values, *_ = linear_problem(3, count=5)
    many = invert(
        lambda w: np.tile(model @ w, 10_000),
        5,
        np.tile(values, 10_000),
        30.0,
        method=method,
        members=12,
    )
    precision = np.eye(5) + model.T @ model / 0.3**2
    assert many.coefficients.mean(axis=0) == pytest.approx(
        np.linalg.solve(precision, model.T @ values / 0.3**2), abs=0.02
    )


@pytest.mark.parametrize("method", METHODS)
def test_failed_members_and_a_wild_one_do_not_spoil_the_update(method):
    model, values, noise, mean, covariance = linear_problem(4)
    rng = np.random.default_rng(0)

    def forward(w):
        return model @ w * rng.choice([1, np.nan, 1e12], p=[0.78, 0.2, 0.02])

    posterior = invert(forward, 5, values, noise, method=method, members=100)
    assert np.abs(posterior.predictions).max() < 100
    assert whitened_errors(posterior.coefficients, mean, covariance)[0] < 1


@pytest.mark.parametrize("method", METHODS)
def test_identical_outputs_leave_the_prior_as_it_was(method):
    posterior = invert(lambda w: [1.0, 2.0], 3, [5.0, 5.0], 0.1, method=method, members=8)
    assert np.cov(posterior.coefficients.T) == pytest.approx(np.eye(3), abs=1e-9)


def test_all_members_failing_is_an_error():
    with pytest.raises(RuntimeError, match="fewer than two"):
        invert(lambda w: [np.nan], 3, [1.0], 0.1)


def test_shrinkage_beats_plain_regression_when_modes_outnumber_members():
    variances = np.exp(-np.arange(200) / 8)
    model = np.random.default_rng(0).normal(size=(3, 200)) * np.sqrt(variances)
    values = model @ np.random.default_rng(1).normal(size=200)
    exact = model.T @ np.linalg.solve(model @ model.T + 0.01 * np.eye(3), values)
    errors = [
        np.linalg.norm(
            invert(lambda w: model @ w, modes, values, 0.1, members=40).coefficients.mean(axis=0)
            - exact
        )
        for modes in (variances, 200)
    ]
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize("method", ["enrml", "esmda"])
def test_ninety_percent_bands_cover_a_hundred_truths_from_the_prior(channel, method):
    twin = Twin(Channel(channel, channel.viscosity), 0.5, 0.15, [0.02, 0.05, 0.15, 0.4, 0.8], 0.005)
    velocity, viscosity, *_ = twin.scores(method, 100)
    assert 0.85 < velocity < 0.95
    assert 0.85 < viscosity < 0.95


def test_the_channels_posterior_matches_mcmc(channel):
    twin = Twin(Channel(channel, channel.viscosity), 0.3, 0.25, [0.1, 0.8], 0.01)
    values = twin.draw(0)[1]
    scores = twin.against(twin.invert(values, "enrml", 0).coefficients, twin.mcmc(values, 3000))
    assert scores == pytest.approx([0, 1, 0, 1], abs=0.12)

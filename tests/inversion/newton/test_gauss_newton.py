import tracemalloc

import numpy as np
import pytest
from scipy.optimize import least_squares

from benchmarks.calibration import SETUPS, Twin
from benchmarks.quadrature import Channel
from dafoam_bc.inversion import invert
from dafoam_bc.inversion.newton.gauss_newton import GaussNewton
from dafoam_bc.inversion.newton.jacobian_updates import FreshJacobian
from tests.inversion.ensemble.test_update import linear_problem, whitened_errors

METHOD = {"method": "gauss-newton", "max_iterations": 30}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("modes", "count"), [(5, 7), (9, 3)])
def test_a_linear_gaussian_posterior_is_met_in_mean_and_covariance(seed, modes, count):
    model, values, noise, mean, covariance = linear_problem(seed, modes, count)
    found = invert(lambda w: model @ w, modes, values, noise, jacobian=lambda w: model, **METHOD)
    assert found.converged and found.iterations <= 2
    offset, spread = whitened_errors(found.coefficients, mean, covariance)
    assert offset < 0.25 * modes**0.5 and spread < 1e-9
    assert found.coefficients.mean(axis=0) == pytest.approx(found.estimate)
    assert np.array(found.solutions) == pytest.approx(found.coefficients @ model.T)


def curved(seed):
    """A model, its Jacobian, data, their sigma, and a test of the distance from SciPy's minimum."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(6, 8)) / 3

    def forward(w):
        return np.exp(matrix @ w)

    values = forward(rng.normal(size=8)) + 0.01 * rng.normal(size=6)
    best = least_squares(lambda w: np.r_[w, (forward(w) - values) / 0.01], np.zeros(8), xtol=1e-12)

    def distance(w):
        return np.linalg.norm(best.jac @ (w - best.x)) / 6**0.5

    return forward, lambda w: forward(w)[:, None] * matrix, values, distance


@pytest.mark.parametrize("seed", range(10))
def test_a_curved_model_ends_at_scipys_minimum(seed):
    forward, jacobian, values, distance = curved(seed)
    found = invert(forward, 8, values, 0.01, jacobian=jacobian, **METHOD)
    assert found.converged and found.iterations <= 10 and distance(found.estimate) < 0.3


@pytest.mark.parametrize("seed", range(5))
def test_a_jacobian_that_is_too_small_is_corrected_from_the_solves(seed, monkeypatch):
    """At 0.45 of the truth, each plain step overshoots by more than it set out to remove."""
    model, values, noise, mean, covariance = linear_problem(seed, modes=3, count=3)

    def iterations():
        found = invert(
            lambda w: model @ w, 3, values, noise / 1e4, jacobian=lambda w: 0.45 * model, **METHOD
        )
        residuals = np.linalg.solve(
            np.linalg.cholesky(noise / 1e4), model @ found.estimate - values
        )
        return found.iterations if residuals @ residuals < 3 else np.inf

    learning = iterations()
    without = GaussNewton(FreshJacobian(poor_match=np.inf)).method
    monkeypatch.setattr("dafoam_bc.inversion.newton.gauss_newton.METHOD", without)
    assert learning < iterations()


def test_a_step_into_failure_is_shortened():
    forward, jacobian, values, distance = curved(0)
    calls = []

    def fragile(w):
        calls.append(w)
        return forward(w) * (np.nan if len(calls) == 2 else 1)

    found = invert(fragile, 8, values, 0.01, jacobian=jacobian, **METHOD)
    assert np.linalg.norm(calls[2]) <= np.linalg.norm(calls[1]) / 2
    assert found.converged and distance(found.estimate) < 0.3


def test_a_jacobian_of_the_wrong_sign_never_passes_for_converged_or_makes_things_worse():
    def wrong(w):
        return -np.eye(4) * 0.01

    found = invert(lambda w: w, 4, np.ones(4), 1e-3, jacobian=wrong, **METHOD)
    assert not found.converged and not found.estimate.any()


def test_the_jacobian_is_required_and_checked():
    with pytest.raises(ValueError, match="needs the `jacobian`"):
        invert(lambda w: w, 2, [1, 1], 0.1, **METHOD)
    with pytest.raises(ValueError, match=r"shape \(2, 3\)"):
        invert(lambda w: w[:2], 3, [1, 1], 0.1, jacobian=lambda w: np.eye(3, 2), **METHOD)


def test_a_hundred_thousand_values_need_no_matrix_of_values_by_values():
    rng = np.random.default_rng(0)
    model, truth = rng.normal(size=(100_000, 10)), rng.normal(size=10)
    values = np.sinh(model @ truth / 5) + 0.1 * rng.normal(size=len(model))

    def jacobian(w):
        return np.cosh(model @ w / 5)[:, None] * model / 5

    tracemalloc.start()
    found = invert(lambda w: np.sinh(model @ w / 5), 10, values, 0.1, jacobian=jacobian, **METHOD)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.iterations <= 5 and peak < 30 * model.nbytes
    assert found.estimate == pytest.approx(truth, abs=0.02)


def test_on_the_channel_the_mean_and_the_spread_are_those_of_mcmc(channel):
    twin = Twin(Channel(channel, channel.viscosity), *SETUPS["paper's prior, 2 probes, 0.1%"])
    values = twin.draw(0)[1]
    found = twin.invert(values, "gauss-newton", seed=0)
    figures = twin.against(found.coefficients, twin.mcmc(values, steps=4000))
    assert figures == pytest.approx([0, 1, 0, 1], abs=0.15)

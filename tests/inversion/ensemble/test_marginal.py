"""Coefficients that an ensemble leaves out still get their exact posterior."""

import numpy as np
import pytest

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.ensemble.marginal import Marginal
from dafoam_bc.inversion.loop import iterate
from dafoam_bc.inversion.method import MethodOptions, method_named
from dafoam_bc.inversion.model import FunctionModel


@pytest.mark.parametrize("name", ["enrml", "esmda"])
def test_a_linear_model_gets_the_closed_form(name):
    rng = np.random.default_rng(0)
    is_direct = np.arange(304) >= 4
    J = rng.normal(size=(6, 304)) * np.where(is_direct, 0.03, 1)
    D = J * is_direct
    data = Data(rng.normal(size=6), 0.3)
    model = FunctionModel(lambda w: J @ w, np.ones(304), data.sigma)
    method = Marginal.of(method_named(name), data, is_direct, lambda v: v @ D.T, lambda u: u @ D)
    options = MethodOptions(members=400, max_iterations=10, seed=0)
    state = iterate(method.method, model, data, options, None, lambda _: None)
    posterior = method.method.posterior(model, data, state, options)

    assert not state.kept.coefficients[:, is_direct].any()
    gain = J.T @ np.linalg.inv(J @ J.T + 0.09 * np.eye(6))
    seen = np.vstack([J, D, np.eye(304)[:4]])
    std = np.sqrt(np.diag(seen @ (np.eye(304) - gain @ J) @ seen.T))
    assert np.abs(seen @ (posterior.estimate - gain @ data.values) / std).max() < 0.1
    assert (posterior.coefficients @ seen.T).std(axis=0) == pytest.approx(std, rel=0.12)
    fit = method.method.linear_fit(model, data, state)
    assert pytest.approx(J, abs=0.01) == fit.jacobian.apply(np.eye(304)).T
    assert posterior.predictions == pytest.approx(posterior.coefficients @ J.T)

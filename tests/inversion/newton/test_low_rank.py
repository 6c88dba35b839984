import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.newton.jacobian_updates import FreshJacobian
from dafoam_bc.inversion.newton.low_rank import find_jacobian
from dafoam_bc.inversion.terms import ErrorModel, Scale, Term
from dafoam_bc.inversion.whitened import WhitenedJacobian
from tests.inversion.newton.models import REUSED, Factored, fitted


@pytest.mark.parametrize("gram", [False, True])
@pytest.mark.parametrize(("values", "modes"), [(9, 40), (40, 9)])
def test_a_corrected_jacobian_gives_the_dense_step_and_covariance(values, modes, gram):
    rng = np.random.default_rng(0)
    J, left = rng.normal(size=(values, modes)), rng.normal(size=(values, 3))
    right = np.vstack([rng.normal(size=(2, modes)), J[0]])  # one adds no direction
    ours = WhitenedJacobian.of(Jacobian.of(J), Data(np.zeros(values), 2.0))
    if gram:
        ours = WhitenedJacobian(ours.base, ours.base.reduced.T @ ours.base.reduced)
    hessian = ours.plus(left, right).hessian
    dense, gradient = 0.5 * J + left @ right, rng.normal(size=modes)
    matrix = np.eye(modes) + dense.T @ dense
    expected = np.linalg.solve(matrix + 0.5 * np.eye(modes), -gradient)
    assert hessian.step(gradient, 0.5) == pytest.approx(expected)
    root = hessian.inverse_sqrt(np.eye(modes))
    assert root @ root == pytest.approx(np.linalg.inv(matrix), abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("updates", "most", "lost"), [(FreshJacobian(), 500, 0.02), (REUSED, 260, 0.2)]
)
def test_dense_data_cost_products_only_for_what_they_inform(seed, updates, most, lost):
    model = Factored.random(seed, 1500, 2000, 100 / np.arange(1, 401) ** 1.5)
    shared = sparse.csr_array(np.ones((1500, 1)))
    data = Data(model.measured(seed).values, np.linspace(0.5, 2, 1500), shared=shared)
    about = model.predict(np.zeros((1, 2000)))
    jacobian = find_jacobian(model.linearise(about), about, data, updates.budget)
    found = WhitenedJacobian.of(jacobian, data)
    assert model.products <= most

    exact = WhitenedJacobian.of(Jacobian.product(model.left, model.right.copy()), data)
    informed = [np.sum(1 - 1 / (1 + J.hessian.s**2)) for J in (found, exact)]
    assert (1 - lost) * informed[1] < informed[0] <= informed[1]
    r = data.residuals(about.predictions[0])
    assert found.transposed(r) == pytest.approx(exact.transposed(r), abs=1e-6)


def test_data_that_inform_everything_get_the_whole_matrix():
    model = Factored.random(0, 520, 1100, np.full(520, 30.0))
    about, data = model.predict(np.zeros((1, 1100))), model.measured(0)
    jacobian = find_jacobian(model.linearise(about), about, data, model.updates.budget)
    step = np.random.default_rng(0).normal(size=1100)
    assert jacobian.apply(step) == pytest.approx(model.forward(step))


@pytest.mark.parametrize("values", [3, 50_000])
def test_very_many_coefficients_reach_the_exact_posterior_in_little_memory(values):
    modes = 100_000
    model = Factored.random(0, values, modes, np.geomspace(50, 0.5, 12))
    data = model.measured(0)
    tracemalloc.start()
    prior = Term(title="prior", scale=Scale("prior", 1, 3), coefficients=slice(None))
    found = fitted(model, data, members=20, errors=ErrorModel((prior,)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.converged and peak < 8 * 250 * (modes + values)
    A, B = model.left, model.right
    mean = np.linalg.solve(np.eye(12) + A.T @ A @ B @ B.T, A.T @ data.values) @ B
    assert np.linalg.norm(found.estimate - mean) < 0.05 * np.linalg.norm(mean)

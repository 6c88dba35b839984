import numpy as np
import pytest
from scipy import sparse

from dafoam_bc.linear_flow.dual import Dual, clipped, joined, length, mapped, product, where
from tests.taylor import check_derivative


def every_operation(x):
    a, b = x[:6].reshape(3, 2), x[6:].reshape(3, 2, 2)
    matrix = sparse.csr_array(np.arange(36.0).reshape(6, 6) % 5 - 2)
    turned = product("nij,nj->ni", b, a) / (2 + abs(a)) - mapped(matrix, a, (3, 2))
    chosen = where(np.array([[True], [False], [True]]), turned, 1 - a * length(a)[:, None])
    return joined(-chosen, np.ones((1, 2)), clipped(a[[2, 0]], -0.5, 0.5), 3 / (a * a + 1) ** 0.5)


@pytest.mark.parametrize("seed", range(5))
def test_a_dual_has_the_plain_value_and_its_jacobian(seed):
    x = np.random.default_rng(seed).normal(size=18)
    found = every_operation(Dual.variable(x, 0, 18))
    assert found.value == pytest.approx(every_operation(x), abs=1e-14)
    check_derivative(every_operation, x, lambda steps: steps @ found.jacobian.T, size=1e-5)

import numpy as np
import pytest
from scipy import sparse

from dafoam_bc.foam.case.equations import read_equations
from dafoam_bc.linear_flow.solvers import lu


@pytest.fixture(scope="module")
def jacobian(hills):
    """Its last row and column are full, and have a zero on the diagonal."""
    equations = read_equations(hills)
    state = equations.state(hills.values("U")[:, :2], hills.values("p"))
    return equations.linearised(state, {"nut": hills.values("nut")})[1]


def assert_solves_both_ways(matrix):
    factors, x = lu.LU(matrix), np.random.default_rng(1).normal(size=(3, matrix.shape[0]))
    assert factors.solve(x @ matrix.T) == pytest.approx(x, abs=1e-8)
    assert factors.solve_transposed(x @ matrix) == pytest.approx(x, abs=1e-8)


@pytest.mark.parametrize("unused", ["_superlu", "_rslab"])
def test_each_library_solves_the_hills_by_itself(jacobian, monkeypatch, unused):
    assert lu.has_fast_library()
    monkeypatch.setattr(lu, "has_fast_library", lambda: unused == "_superlu")
    monkeypatch.delattr(lu, unused)
    assert_solves_both_ways(jacobian)


def test_factors_that_give_wrong_answers_are_replaced_by_scipys(jacobian, monkeypatch):
    real = lu._rslab
    monkeypatch.setattr(lu, "_rslab", lambda matrix: real(2 * matrix))
    assert_solves_both_ways(jacobian)


@pytest.mark.parametrize("rows", [[[1.0, 2], [2, 4]], [[0.1, 0.3], [0.1 / 3, 0.1]]])
def test_a_singular_matrix_is_refused(rows):
    with pytest.raises(lu.Singular):
        lu.LU(sparse.csr_array(rows))

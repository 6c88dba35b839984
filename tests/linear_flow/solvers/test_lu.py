import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.linear_flow.solvers import lu
from tests.helpers import ROOT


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
    monkeypatch.setattr(lu, "_rslab", lambda matrix, threads: real(2 * matrix, threads))
    assert_solves_both_ways(jacobian)


ON_ONE_THREAD = """
import os, numpy as np
from scipy import sparse
from dafoam_bc.linear_flow.solvers.lu import LU
from tests.helpers import wait_until
line = sparse.diags_array([-1, 2.1, -1], offsets=[-1, 0, 1], shape=(200, 200))
before = len(os.listdir("/proc/self/task"))
factors = LU(sparse.csr_array(sparse.kronsum(line, line)), threads=1)
factors.solve(np.ones((8, 200**2)))
assert factors._factors.diagnostics()["threads"] == 1
wait_until(lambda: len(os.listdir("/proc/self/task")) <= before + 1, 30)  # the solves' pool stays
"""


def test_rslab_keeps_to_the_threads_that_it_is_given():
    env = {name: value for name, value in os.environ.items() if name != "RAYON_NUM_THREADS"}
    subprocess.run([sys.executable, "-c", ON_ONE_THREAD], cwd=ROOT, env=env, check=True)


@pytest.mark.parametrize("rows", [[[1.0, 2], [2, 4]], [[0.1, 0.3], [0.1 / 3, 0.1]]])
def test_a_singular_matrix_is_refused(rows):
    with pytest.raises(lu.Singular):
        lu.LU(sparse.csr_array(rows))

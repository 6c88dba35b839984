"""The kernels and block GMRES, beside SciPy, on seeded matrices."""

import numpy as np
import pytest
from scipy import sparse

from dafoam_bc.linear_flow.solvers import kernels
from dafoam_bc.linear_flow.solvers.gmres import gmres
from dafoam_bc.linear_flow.solvers.multigrid import packed, unpacked
from dafoam_bc.linear_flow.solvers.solver import NotConverged


def chain(cells, rng, diagonal=12.0):
    """Random blocks that couple each cell with the next, and the kernels' form of them."""
    pattern = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(cells, cells)).tocsr()
    blocks = rng.normal(size=(pattern.nnz, 4, 4))
    matrix = sparse.bsr_array((blocks, pattern.indices, pattern.indptr))
    matrix = sparse.bsr_array(matrix + diagonal * sparse.eye_array(4 * cells), blocksize=(4, 4))
    matrix.sort_indices()
    return matrix, unpacked("A", packed("A", matrix))


def noise(rng, *shape):
    vectors = kernels.vectors(*shape)
    vectors[:] = rng.normal(size=vectors.shape)
    return vectors


def flat(vectors):
    return vectors.reshape(-1, 16)


def solution(packed_matrix, b, tolerance):
    return gmres(
        lambda x, result: kernels.multiply(packed_matrix, x, result),
        lambda x, result: np.copyto(result, x),
        b,
        np.full(16, tolerance),
    )


@pytest.mark.parametrize("cells", [2, 17, kernels.CHUNK + 3])
def test_the_products_are_scipys(cells):
    rng = np.random.default_rng(cells)
    (matrix, own), basis, x = chain(cells, rng), noise(rng, 3, cells), noise(rng, cells)
    for product, each in ((kernels.multiply, matrix), (kernels.multiply_transposed, matrix.T)):
        product(own, x, result := noise(rng, cells))
        assert flat(result) == pytest.approx(each @ flat(x), abs=1e-4)

    columns = np.hstack([flat(each) for each in basis])
    kernels.inner_products(basis, x, parts := kernels.vectors(-(-cells // kernels.CHUNK), 3, 4))
    assert flat(parts.sum(axis=0)) == pytest.approx(columns.T @ flat(x), abs=2e-3)
    weights, before = noise(rng, 3, 4), flat(x).copy()
    kernels.add_combination(basis, weights, x)
    assert flat(x) == pytest.approx(before + columns @ flat(weights), abs=1e-4)


def test_one_sweep_solves_a_chain_from_any_start():
    rng = np.random.default_rng(0)
    (matrix, own), b, x = chain(40, rng), noise(rng, 40), noise(rng, 40)
    kernels.incomplete_inverses(own, inverses := np.zeros((40, 4, 4), np.float32))
    kernels.smooth(own, inverses, b, x, kernels.vectors(41))
    assert matrix @ flat(x) == pytest.approx(flat(b), abs=1e-4)


@pytest.mark.parametrize("cells", [2, 300])
def test_columns_may_be_equal_or_zero_or_more_than_the_unknowns(cells):
    rng = np.random.default_rng(1)
    (matrix, own), b = chain(cells, rng), noise(rng, cells)
    b[..., 1] = b[..., 0]
    b[..., 2] = 0
    x, _ = solution(own, b, 1e-3)
    assert np.linalg.norm(matrix @ flat(x) - flat(b), axis=0).max() < 1.01e-3


@pytest.mark.parametrize("diagonal", [0.0, np.nan])
def test_a_solve_that_stalls_or_overflows_raises(diagonal):
    rng = np.random.default_rng(2)
    with pytest.raises(NotConverged) as raised:
        solution(chain(1000, rng, diagonal)[1], noise(rng, 1000), 1e-3)
    assert not raised.value.excess <= 1

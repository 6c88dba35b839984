"""The local square root on a row of cells, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from dafoam_bc.prior.local.cells import Cells
from dafoam_bc.prior.local.root import MOST_NODES, LocalRoot
from dafoam_bc.prior.root import square_root


def row_of_cells(rng, count, wall_after=None):
    """Of random widths, with a length scale that varies a hundredfold."""
    edges = np.cumsum(rng.uniform(0.5, 2, count + 1))
    centres = (edges[1:] + edges[:-1]) / 2
    lengths = 10 ** (1 + np.sin(centres / 30))
    left = np.array([n for n in range(count - 1) if n != wall_after])
    along = np.array([1.0, 0, 0])
    cells = Cells(
        centres=np.outer(centres, along),
        volumes=np.diff(edges),
        ends=np.array([left, left + 1]),
        places=np.array([np.outer(edges[left + 1], along)] * 2),
        normals=np.tile(along, (2, len(left), 1)),
        areas=np.ones(len(left)),
        lengths=lengths[left],
    )
    return cells, lengths


def root_on(rng, count, wall_after=None):
    return LocalRoot.on(*row_of_cells(rng, count, wall_after), np.full(count, 0.5), dimensions=1)


@pytest.mark.parametrize("seed", range(3))
def test_conditioning_is_that_of_the_dense_covariance_and_the_transpose_holds(seed):
    rng = np.random.default_rng(seed)
    root = root_on(rng, 900)
    S = root.apply(np.eye(len(root.variances))).T
    readings = sparse.eye_array(900, format="csr")[[50, 300, 310, 700]]
    targets, errors = rng.standard_normal(4), np.array([0, 0.1, 0.3, 0])
    mean, narrowed = root.conditioned(readings, targets, errors)

    covariance = S @ S.T
    across = readings @ covariance
    gain = np.linalg.solve(readings @ across.T + np.diag(errors**2), across).T
    S = narrowed.apply(np.eye(len(root.variances))).T
    assert np.allclose(mean, gain @ targets, atol=1e-9)
    assert np.allclose(S @ S.T, covariance - gain @ across, atol=1e-9)
    assert np.allclose(narrowed.apply_transposed(np.eye(900)), S, atol=1e-12)


def test_nothing_leaks_through_a_wall_with_no_thickness():
    root = root_on(np.random.default_rng(0), 1500, wall_after=700)
    covariances = root.apply(root.apply_transposed(np.eye(1500)[[700]]))[0]
    assert covariances[699] > 0.2
    assert not covariances[701:].any()


def test_a_large_mesh_has_few_coefficients_and_its_stored_root_makes_the_same_samples():
    rng = np.random.default_rng(0)
    root = root_on(rng, 60_000)
    assert len(root.variances) < 1.3 * MOST_NODES
    w = rng.standard_normal((2, 3, len(root.variances)))
    assert np.array_equal(square_root(**root.arrays()).apply(w), root.apply(w))

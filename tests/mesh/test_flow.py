import numpy as np
import pytest
from scipy import sparse

from dafoam_bc.mesh.flow import Flow, on_pressure, on_velocity


def test_the_parts_the_indices_and_the_matrices_of_a_flow_agree():
    rng = np.random.default_rng(0)
    U, p, matrix = rng.normal(size=(5, 3)), rng.normal(size=5), rng.normal(size=(2, 15))
    flow, indices = Flow(np.append(Flow.of(U, p).vector, [7, 8]), 5), Flow.indices(5)
    for ours, theirs in ((flow.U, U), (flow.vector[indices.U], U), (flow.vector[indices.p], p)):
        assert (ours == theirs).all()
    assert on_velocity(sparse.csr_array(matrix)) @ flow.in_cells == pytest.approx(
        matrix @ U.ravel()
    )
    assert on_pressure(sparse.csr_array(matrix[:, :5])) @ flow.in_cells == pytest.approx(
        matrix[:, :5] @ p
    )

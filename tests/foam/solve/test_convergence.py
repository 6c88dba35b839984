import numpy as np
import pytest

from dafoam_bc.foam.solve.convergence import Convergence, extrapolate
from dafoam_bc.mesh.flow import Flow


def test_extrapolation_finds_the_limit_of_a_linear_iteration():
    rng = np.random.default_rng(0)
    limit, modes = rng.normal(size=20), rng.normal(size=(3, 20))
    flows = limit + np.array([0.9, 0.5, -0.6]) ** np.arange(6)[:, None] @ modes
    assert extrapolate([Flow(flow, 4) for flow in flows]).vector == pytest.approx(limit, abs=1e-8)


@pytest.mark.parametrize(
    ("rate", "wander", "stalled"), [(0, 1, True), (0.01, 1, False), (0.004, 0, False)]
)
def test_a_flow_that_wanders_is_told_from_one_that_settles_slowly(rate, wander, stalled):
    convergence, rng = Convergence(lambda flow: flow.vector, 4), np.random.default_rng(0)
    for step in range(4, 520, 4):
        if convergence.wants(step):
            U = 5 + np.exp(-rate * step) * (1 + wander * rng.normal(size=(7, 3)))
            convergence.add(step, Flow.of(U))
    assert convergence.stalled == stalled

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


def followed(expected, offset, lag, amplitude, steps=300):
    """Follow a flow that circles round 5 in many modes, from an `offset`, until it has stalled."""
    convergence, rng = (
        Convergence(lambda flow: flow.U[:, 0], 10, expected),
        np.random.default_rng(0),
    )
    periods, phases = rng.uniform(25, 60, (40, 3)), rng.uniform(0, 7, (40, 3))
    for step in range(10, steps, 10):
        if convergence.wants(step):
            circling = amplitude * np.sin(2 * np.pi * step / periods + phases)
            convergence.add(step, Flow.of(5 + offset * np.exp(-step / lag) + circling))
            if convergence.stalled:
                break
    return step, convergence


def test_a_solved_flow_that_wanders_is_soon_known_by_its_mean_and_its_scatter():
    step, convergence = followed("solved", 0, 1, amplitude=0.1)
    limit, scatter = convergence.limit, 0.1 / 2**0.5
    assert step <= 100 and limit.is_mean
    assert np.std(limit.flow.U - 5) < scatter / 4
    assert limit.probe_error.mean() == pytest.approx(scatter, rel=0.3)
    assert limit.field_error == pytest.approx(scatter / 5, rel=0.3)
    assert not followed("settling", 0, 1, amplitude=0.1)[1].stalled


@pytest.mark.parametrize("expected", ["solved", "wandering"])
def test_a_slow_drift_is_not_taken_for_wandering(expected):
    convergence = followed(expected, 1, 300, amplitude=0.001)[1]
    assert not (convergence.stalled or convergence.limit.is_mean)

"""The share of the variance that is added to an ensemble's estimate, on the exact channel."""

import numpy as np
import pytest

from benchmarks.quadrature import Channel
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.unknowns.estimate import reported_estimate
from dafoam_bc.unknowns.joint import Unknowns
from dafoam_bc.unknowns.nut import Nut


def estimate_for(channel, sigma, solves=True):
    """From the prior's samples. Also its gap to their mean, in sigmas, and the plain one's."""
    exact = Channel(channel, channel.viscosity)
    field, at = exact.prior(sigma, 0.03), exact.probes([0.1, 0.5, 0.9])
    nut = Nut(channel.values("nut"), field.mean, field.modes, field.variances)
    w = np.random.default_rng(0).standard_normal((1000, len(field.variances)))
    w = np.vstack([w, -w])
    U, data = exact.velocity(nut.values(w)), Data(np.zeros(3), 0.002)

    def flow(coefficients):
        return Flow.of(np.outer(exact.velocity(nut.values(coefficients)), [1, 0, 0]))

    found = reported_estimate(
        Posterior(w, U @ at, 0, True),
        Unknowns(nut, {}),
        data,
        plain_flow=flow(0 * w[0]),
        mean_velocity=np.outer(U.mean(axis=0), [1, 0, 0]),
        volumes=channel.mesh.volumes,
        measure=lambda each: each.U[:, 0] @ at,
        solve=lambda _, coefficients: flow(coefficients) if solves else None,
        solver_error=0.25,
    )
    flows = found.flow, flow(0 * w[0])
    return found, *(np.abs((each.U[:, 0] - U.mean(axis=0)) @ at).max() / 0.002 for each in flows)


def test_layers_in_series_act_like_their_harmonic_mean(channel):
    found, gap, plain_gap = estimate_for(channel, 0.8)
    assert -1 <= found.variance_share < -0.4
    assert gap < plain_gap / 3


@pytest.mark.parametrize(("sigma", "solves"), [(0.05, True), (0.8, False)])
def test_the_plain_estimate_stands_if_it_is_good_or_no_other_can_be_solved(channel, sigma, solves):
    found, gap, plain_gap = estimate_for(channel, sigma, solves)
    assert (found.variance_share, gap) == (0, plain_gap)

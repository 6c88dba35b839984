"""The carried correction among the other unknowns of the step demo."""

import numpy as np
import pytest

from dafoam_bc.unknowns.carried import Transfer
from dafoam_bc.unknowns.joint import NUT, STRESS, TRANSFER, Unknowns
from dafoam_bc.unknowns.shared_fields import SharedFields
from dafoam_bc.unknowns.terms import FORCE
from dafoam_bc.unknowns.transfer.features import NUT_SIGMA, features
from dafoam_bc.unknowns.transfer.source import read_sources
from dafoam_bc.unknowns.transfer.states import FlowStates
from tests.taylor import check_inputs, check_map
from tests.unknowns.transfer.made_up import pooled_from

pytestmark = pytest.mark.xdist_group("demo")


@pytest.fixture(scope="module")
def sources(step):
    return read_sources(step[0] / "run/correction.npz")


@pytest.fixture(scope="module", params=["with the stress", "without"])
def unknowns(step, step_case, sources, request):
    own = Unknowns.open(step[0] / "run/prior.npz", step_case.values("nut"))
    names = [name for name in own.shares if name != NUT]
    others = {name: own.get(name) for name in names if name != STRESS or request.param != "without"}
    flow, everywhere = FlowStates.of(step_case), np.ones(step_case.mesh.cell_count)
    fields = SharedFields.on(step_case, flow, everywhere)
    arrays = Transfer.build(fields, flow.weights, *pooled_from(sources), everywhere)
    return Unknowns(own.nut, others | {TRANSFER: Transfer(**arrays)})


def test_its_derivatives_are_those_of_the_inputs_and_of_each_other(unknowns):
    w = np.random.default_rng(1).standard_normal(len(unknowns.variances))
    assert (FORCE in check_inputs(unknowns, w)) == (STRESS in unknowns.shares)
    for term in unknowns.transfer.terms().values():
        check_map(term, w[unknowns.shares[TRANSFER]])


def test_the_shared_fields_act_from_outside_as_they_do_among_the_unknowns(unknowns):
    w, step = np.random.default_rng(1).standard_normal((2, len(unknowns.variances)))
    transfer, own = unknowns.transfer, unknowns.shares[TRANSFER]
    step[: own.start] = 0
    extended = unknowns.extended(transfer.fields_of).input_derivatives(np.append(w, 0 * w[own]))
    outside = extended.tangent(np.append(0 * w, transfer.root @ step[own])[None])
    for name, change in unknowns.input_derivatives(w).tangent(step[None]).items():
        np.testing.assert_allclose(outside[name], change, atol=1e-12)


def test_the_solver_the_linearisation_and_the_results_get_one_nut(unknowns):
    w = np.random.default_rng(1).standard_normal(len(unknowns.variances))
    nut = unknowns.nut.baseline * np.exp(unknowns.log_ratio(w, slice(None)))
    np.testing.assert_allclose(unknowns.inputs(w).nut, nut)
    np.testing.assert_allclose(unknowns.linear_inputs(w)[NUT], nut)
    np.testing.assert_allclose(unknowns.fields(np.array([w, 0 * w]))[NUT].values[0], nut)


def test_some_coefficients_undo_it(unknowns):
    assert not unknowns.is_centred
    carried, undone = map(unknowns.linear_inputs, (0 * unknowns.variances, unknowns.at_baseline))
    np.testing.assert_allclose(undone[NUT], unknowns.nut.baseline)
    if STRESS in unknowns.shares:
        assert np.abs(undone[FORCE]).max() < 1e-9 * np.abs(carried[FORCE]).max()


def test_the_few_blends_of_a_case_keep_the_sources_mean_and_spread(unknowns, step_case, sources):
    flow, pooled, transfer = FlowStates.of(step_case), pooled_from(sources), unknowns.transfer
    mean = transfer.fields_of.log_ratio(transfer.mean)
    assert flow.weights @ np.abs(mean - pooled.log_ratio(flow.states)) < 0.005
    bells = NUT_SIGMA * features(flow.states)
    count = bells.shape[1]
    variance = np.sum(bells @ pooled.covariance[:count, :count] * bells, axis=1)
    kept = np.sum(transfer.fields_of.log_ratio(transfer.root.T) ** 2, axis=0)
    assert flow.weights @ kept == pytest.approx(flow.weights @ variance, rel=0.02)

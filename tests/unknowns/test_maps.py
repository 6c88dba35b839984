"""Maps and their compositions, against closed forms and Taylor's test."""

import numpy as np
import pytest

from dafoam_bc.prior.root import Modes
from dafoam_bc.unknowns.maps import Chain, Exp, Linear, Part, Product, Sum
from tests.taylor import check_derivative, check_map, taylor_order

A, B = np.random.default_rng(0).normal(size=(2, 7, 3))
OFFSET, SCALE = np.linspace(-1, 1, 7), np.linspace(1, 2, 7)
ROOT = Modes(A, np.ones(3))
FIELD = Part(Linear(ROOT.apply, ROOT.apply_transposed, OFFSET), slice(0, 3))
COMMON = Part(Linear.of(np.array([[0.5, -0.2]])), slice(2, 4))
COMPOSED = {
    "sum": (Sum(FIELD, COMMON), lambda field, common: field + common),
    "exp": (Exp(Sum(COMMON, FIELD), SCALE), lambda field, common: SCALE * np.exp(field + common)),
    "common exp": (Exp(COMMON, SCALE), lambda field, common: SCALE * np.exp(common)),
    "product": (Product(Exp(COMMON), FIELD), lambda field, common: np.exp(common) * field),
    "square": (Product(FIELD, FIELD), lambda field, common: field**2),
    "chain": (
        Chain(Linear(ROOT.apply, ROOT.apply_transposed), Chain(Linear.of(B.T), Exp(FIELD))),
        lambda field, common: A @ B.T @ np.exp(field),
    ),
}


@pytest.mark.parametrize("name", COMPOSED)
def test_a_composed_map_has_its_value_in_any_cells_and_its_derivatives(name):
    composed, closed_form = COMPOSED[name]
    for seed in range(5):
        w = np.random.default_rng(seed).normal(size=4)
        expected = closed_form(OFFSET + A @ w[:3], 0.5 * w[2] - 0.2 * w[3])
        assert composed(w) == pytest.approx(expected)
        for cells in (slice(2, 5), np.array([6, 0])):
            assert composed(w, cells) == pytest.approx(expected[cells])
        check_map(composed, w, seed=seed + 5)


def test_a_part_is_evaluated_once_and_not_again_for_adjoints_or_for_others_steps():
    calls = []
    counted = Linear(lambda w, cells: calls.append(w) or w @ A.T, lambda g: g @ A)
    about = Exp(Sum(Part(counted, slice(0, 3)), COMMON)).about(np.ones(4))
    assert about.tangent(np.eye(4)[3:])[0] == pytest.approx(-0.2 * about.value)
    about.adjoint(np.ones((2, 7)))
    assert len(calls) == 1


def test_taylors_test_gives_the_order_and_fails_a_slightly_wrong_tangent_or_adjoint():
    x = step = np.ones(3)
    assert taylor_order(np.exp, x, step, np.exp(x)) == pytest.approx(2, abs=0.01)
    assert taylor_order(np.exp, x, step, 2 * np.exp(x)) == pytest.approx(1, abs=0.01)
    with pytest.raises(AssertionError, match="order"):
        check_derivative(np.exp, x, lambda steps: 1.001 * np.e * steps)
    with pytest.raises(AssertionError, match="transpose"):
        check_derivative(np.exp, x, lambda steps: np.e * steps, lambda g: 1.00001 * np.e * g)

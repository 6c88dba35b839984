"""A Jacobian that is reused, and not exact."""

from dataclasses import replace

import numpy as np
import pytest

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.newton.iterate import Iterate
from dafoam_bc.inversion.newton.jacobian_updates import FreshJacobian, ReusedJacobian
from dafoam_bc.inversion.terms import ErrorModel
from tests.inversion.newton.models import REUSED, Factored, fitted

SPECTRUM = np.geomspace(40, 1, 20)


def objective(model, data, w):
    return w @ w + np.sum(data.residuals(model.forward(w)) ** 2)


def test_a_reused_jacobian_is_made_once_if_it_predicts_well_and_again_if_the_model_bends():
    counts = []
    for bend in (0.002, 0.02):
        reusing, renewing = (
            Factored.random(0, 60, 3000, SPECTRUM, bend=bend, updates=each)
            for each in (REUSED, FreshJacobian())
        )
        data = renewing.measured(0)
        reused, renewed = fitted(reusing, data), fitted(renewing, data)
        assert reused.converged and reusing.linearisations < renewing.linearisations
        excess = objective(renewing, data, reused.estimate) - objective(
            renewing, data, renewed.estimate
        )
        assert excess < 3
        counts.append(reusing.linearisations)
    assert counts[0] == 1 < counts[1]


@pytest.mark.parametrize("seed", range(3))
def test_leading_directions_that_are_wrong_are_solved_for_in_one_batch(seed, monkeypatch):
    def fit():
        model = Factored.random(seed, 60, 3000, SPECTRUM, updates=REUSED)
        model.error = -1.5 * model.left * (np.arange(20) < 3)
        data = model.measured(seed)
        found = fitted(model, data, max_iterations=8)
        return objective(model, data, found.estimate), model.batches

    corrected, batches = fit()
    assert max(batches) == REUSED.directions
    monkeypatch.setattr(ReusedJacobian, "when_stuck", lambda self, here: None)
    assert corrected < fit()[0]


def test_a_jacobian_that_a_new_one_would_not_mend_is_kept_with_its_secants():
    model = Factored.random(0, 60, 3000, SPECTRUM, updates=REUSED)
    model.error = 0.7 * Factored.random(9, 60, 3, SPECTRUM).left
    data = model.measured(0)
    found = fitted(model, data)
    assert found.iterations > 3 and model.linearisations == 2
    assert data.misfit(model.forward(found.estimate)) < 1


def test_a_fit_goes_on_from_any_state_to_the_same_end():
    def model():
        error = 0.7 * Factored.random(9, 400, 3, SPECTRUM).left
        return Factored.random(1, 400, 3000, SPECTRUM, bend=0.02, error=error, updates=REUSED)

    data, states = model().measured(1), []
    whole = fitted(model(), data, states=states)
    assert any(state.anchor and len(state.memory["steps"]) for state in states[:-1])
    for state in states:
        assert (fitted(model(), data, state).coefficients == whole.coefficients).all()


def test_secants_that_a_release_stored_in_sigmas_are_read_as_such():
    model, states = Factored.random(0, 30, 50, SPECTRUM), []
    model.error = 0.4 * model.left
    errors = np.random.default_rng(0).normal(size=(30, 60)) / 8
    data = Data(model.measured(0).values, errors @ errors.T)
    fitted(model, data, states=states)
    memory = dict(states[-1].memory)
    raw = memory.pop("raw_surprises")
    old = replace(states[-1], memory=memory | {"surprises": data.whitened(raw)})
    assert len(raw) and Iterate.of(
        model, data, old, REUSED, ErrorModel()
    ).secants.remainders == pytest.approx(raw)


def test_one_step_takes_out_a_mode_that_responds_far_too_strongly():
    model, rng = Factored.random(0, 60, 3000, SPECTRUM, updates=REUSED), np.random.default_rng(0)
    model.error = np.outer(rng.normal(size=60), rng.normal(size=20)) * 30
    data, states = model.measured(0), []
    fitted(model, data, states=states, max_iterations=1)
    here = Iterate.of(model, data, states[0], REUSED, ErrorModel())
    step, *others = rng.normal(size=(9, 20)) @ model.right
    secants = here.with_secant(step, model.forward(step) - here.jacobian.apply(step)).secants
    remainders, right = secants.correction
    before = model.forward(np.array(others)) - here.jacobian.apply(np.array(others))
    assert np.linalg.norm(before - others @ right.T @ remainders) < 0.1 * np.linalg.norm(before)

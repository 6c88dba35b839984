"""Both linear solvers, on Jacobians made in pieces, for each condition, scheme and source."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.linear_flow.pieces import interiors_of
from dafoam_bc.linear_flow.solvers import multigrid
from dafoam_bc.linear_flow.systems import Direct, Iterative
from tests.linear_flow.cases import CASES, solved


def errors(found, true):
    return np.linalg.norm(found - true, axis=1) / np.linalg.norm(true, axis=1)


@pytest.mark.parametrize("name", CASES)
def test_both_solvers_give_the_whole_jacobians_answers(name, foam, tmp_path, monkeypatch):
    monkeypatch.setattr(multigrid, "_COARSEST", 8)  # so that even these have two levels
    reference, flow = solved(name, tmp_path, foam)
    equations, rng = read_equations(reference.case), np.random.default_rng(0)
    state = equations.state(flow.U @ equations.grid.axes.T, flow.p)
    inputs = {
        "nut": reference.nut,
        "force": np.zeros((len(reference.nut), 3)),
        "inflow": np.zeros((3, 3)),
        "boundary_nut": np.ones(len(equations.boundary.p)),
    }
    whole = equations.linearised(state, inputs)
    forcings = (whole.by_input["nut"] @ rng.normal(size=(len(reference.nut), 19))).T
    outputs = np.eye(len(state))[[*rng.choice(len(state), 18), -1]]
    tangents = spsolve(whole.by_state.tocsc(), forcings.T).T
    gradients = spsolve(whole.by_state.T.tocsc(), outputs.T).T @ whole.by_input["force"]

    for assembler, allowed in ((Direct, 1e-8), (Iterative, 0.02)):
        solver, by_input, _ = assembler(piece_cells=50)(equations, state, inputs)
        for key, each in whole.by_input.items():
            assert abs(by_input[key] - each).max() <= 1e-12 * abs(each).max()
        assert errors(solver.solve(forcings), tangents).max() < allowed
        found = solver.solve_transposed(outputs) @ by_input["force"]
        is_held = np.linalg.norm(gradients, axis=1) < 1e-10  # as p is in a reference cell
        assert errors(found[~is_held], gradients[~is_held]).max() < allowed


def test_cores_are_no_larger_than_asked_and_hold_each_cell_once(hills):
    found = interiors_of(read_equations(hills).grid, 700)
    assert [len(each) for each in found] == [600] * 5
    assert (np.sort(np.concatenate(found)) == np.arange(3000)).all()

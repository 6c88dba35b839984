"""The residual and its Jacobian beside the real solver, for each condition, scheme and source."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from benchmarks.common import edit
from benchmarks.differences import Reference
from benchmarks.examples import meshed
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.mesh.flow import Flow, relative_difference
from tests.linear_flow.cases import CASES, solved
from tests.taylor import check_derivative


@pytest.mark.parametrize("name", CASES)
def test_the_jacobian_is_exact_and_its_sensitivities_are_the_solvers(name, foam, tmp_path):
    reference, flow = solved(name, tmp_path, foam)
    case, nut, rng = reference.case, reference.nut, np.random.default_rng(0)
    equations = read_equations(case)
    equations = replace(equations, schemes=replace(equations.schemes, is_regularised=False))

    # The state is shaken, so that it lies on none of the kinks which a symmetric flow has.
    state = equations.state(flow.U @ equations.grid.axes.T, flow.p)
    state = state + 0.01 * rng.normal(size=len(state))
    _, by_state, by_input, _ = equations.linearised(state, {"nut": nut})
    jacobian = sparse.hstack([by_state, by_input["nut"]])
    check_derivative(
        lambda x: equations.residual(x[: len(state)], {"nut": x[len(state) :]}),
        np.concatenate([state, nut]),
        lambda steps: steps @ jacobian.T,
        size=1e-7,
        scale=np.concatenate([np.ones(len(state)), nut]),
    )

    linear, direction = reference.linearised(flow), np.cos(2 * case.mesh.centres @ [1, 2, 1])
    tangent, true = reference.tangent(linear, direction), reference.slope(direction, 0.02, flow)
    allowed = 0.15 if "limiter" in name else 0.02  # limiters are softened on purpose
    assert relative_difference(tangent.U, true.U, case.mesh.volumes) < allowed
    assert np.linalg.norm(tangent.p - true.p) < 2 * allowed * np.linalg.norm(true.p)

    outputs = sparse.random_array((3, len(flow.in_cells)), density=0.1, rng=rng, format="csr")
    assert linear.adjoint(outputs)["nut"] @ (nut * direction) == pytest.approx(
        outputs @ tangent.in_cells, rel=1e-9
    )

    # For a factor of e the tangent is far off, and the nearby flow is not.
    change = Flow(linear.change(linear.nearby({"nut": nut * np.exp(direction)})), len(nut)).U
    real = reference.solve(direction, flow).U - flow.U
    errors = [relative_difference(each, real, case.mesh.volumes) for each in (change, tangent.U)]
    assert errors[0] < min(allowed, errors[1] / 2)


def test_an_ami_between_unlike_faces_gives_the_solvers_sensitivities(foam, tmp_path):
    folder = meshed("pipeCyclic", tmp_path / "case")
    edit(folder / "system/fvSchemes", "limitedLinearV 1", "upwind")
    reference = Reference(Case.stage(folder, tmp_path / "staged", foam), tmp_path / "frozen")
    flow, mesh = reference.solve(0.0), reference.case.mesh
    direction = np.cos(mesh.centres @ [1, 5, 0])
    tangent = reference.tangent(reference.linearised(flow), direction)
    assert (
        relative_difference(tangent.U, reference.slope(direction, 0.02, flow).U, mesh.volumes)
        < 0.02
    )

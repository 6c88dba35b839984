from dataclasses import replace

import numpy as np
import pytest

from benchmarks.quadrature import Channel
from dafoam_bc.foam.solve.freezing import freeze
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.foam.solve.relaxation import FAST, OWN
from dafoam_bc.foam.solve.solver import SolveFailed, SolveOptions, Solver


def solver_for(case, folder):
    freeze(case, folder / "frozen")
    (folder / "member").mkdir()
    frozen = FrozenCase(folder / "frozen")
    return Solver(frozen, case.foam, lambda flow: flow.U[::9, 0])


def solve(solver, folder, nut, tolerance=1e-7, relaxation=OWN, **changes):
    options = SolveOptions(
        relaxation=relaxation,
        probe_tolerance=np.array(tolerance),
        field_tolerance=tolerance,
        check_every=10,
        max_steps=20_000,
        timeout=None,
        hang_seconds=3600,
    )
    start = solver.frozen.read_flow()
    return solver.solve(folder / "member", MemberInputs(nut), start, replace(options, **changes))


def test_the_solver_uses_exactly_the_requested_nut_zeros_included(hills, tmp_path):
    solver = solver_for(hills, tmp_path)
    nut = hills.values("nut") * np.random.default_rng(0).uniform(0.5, 2, 3000)
    nut[::100] = 0
    solution = solve(solver, tmp_path, nut, 1e-2)
    assert (solver.frozen.read_nut(tmp_path / "member", solution.steps) == nut).all()


def test_a_loose_solve_still_takes_its_least_steps(channel, tmp_path):
    solver, nut = solver_for(channel, tmp_path), 2 * channel.values("nut")
    assert solve(solver, tmp_path, nut, 1e3, least_steps=300).steps in range(300, 400)


def test_the_baseline_nut_gives_back_the_baseline_flow(hills, tmp_path):
    solver = solver_for(hills, tmp_path)
    velocity = solve(solver, tmp_path, hills.values("nut")).flow.U
    assert velocity == pytest.approx(hills.values("U"), abs=2e-6)


@pytest.mark.parametrize("relaxation", [OWN, FAST[1]], ids=lambda each: each.name)
def test_the_channel_matches_its_quadrature(channel, tmp_path, relaxation):
    solver, exact = solver_for(channel, tmp_path), Channel(channel, channel.viscosity)
    nut = channel.values("nut") * np.exp(0.8 * np.sin(7 * exact.y))
    velocity = solve(solver, tmp_path, nut, 1e-9, relaxation).flow.U
    assert np.abs(exact.velocity(nut) - channel.values("U")[:, 0]).max() > 0.05
    assert velocity[:, 0] == pytest.approx(exact.velocity(nut), abs=1e-7)


@pytest.mark.parametrize(
    ("factor", "changes", "cause"),
    [
        (np.inf, {}, "overflowed"),
        (3, {"max_steps": 30}, "did not converge"),
        (3, {"timeout": 0.001}, "took more than"),
    ],
)
def test_a_bad_solve_is_never_taken_for_a_result(channel, tmp_path, factor, changes, cause):
    with pytest.raises(SolveFailed, match=cause):
        solve(solver_for(channel, tmp_path), tmp_path, factor * channel.values("nut"), **changes)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("sleep 60", "stalled"),
        ("while echo waiting; do sleep 0.05; done", "stalled"),
        ("exec >&- 2>&-; sleep 60", "stalled"),
        ("cp -rL 5001 5011; rm 5011/p; yes ExecutionTime = 1 | head -n 11; sleep 60", "unreadable"),
        ("sed -i 's/gradient .*/gradient 1e300;/' 5001/uniform/*; exec simpleFoam", "diverged"),
    ],
)
def test_a_solver_that_hangs_or_writes_nonsense_fails_with_the_cause(
    channel, tmp_path, script, cause
):
    solver = solver_for(channel, tmp_path)
    solver.launcher = ("sh", "-c", script)
    with pytest.raises(SolveFailed, match=cause):
        solve(
            solver, tmp_path, channel.values("nut"), hang_seconds=0.5 if cause == "stalled" else 60
        )

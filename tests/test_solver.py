import shutil

import numpy as np
import pytest

from benchmarks.quadrature import Channel
from dafoam_bc import RunError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import header
from dafoam_bc.foam.solve import freezing
from dafoam_bc.foam.solve.convergence import Convergence, extrapolate
from dafoam_bc.foam.solve.freezing import freeze
from dafoam_bc.foam.solve.relaxation import OWN
from dafoam_bc.foam.solve.solver import Effort, SolveFailed, Solver
from dafoam_bc.foam.solve.template import FrozenCase


def solver_for(case, folder):
    freeze(case, folder / "frozen")
    (folder / "member").mkdir()
    frozen = FrozenCase(folder / "frozen")
    return Solver(frozen, case.foam, lambda flow: frozen.cells(flow)[0][::9, 0])


def solve(solver, folder, nut, tolerance=1e-7, recipe=OWN.name, **effort):
    effort = Effort(recipe, np.array(tolerance), tolerance, **effort)
    return solver.solve(folder / "member", nut, solver.frozen.read_flow(), effort)


def test_the_solver_uses_exactly_the_requested_nut_zeros_included(hills, tmp_path):
    solver = solver_for(hills, tmp_path)
    nut = hills.values("nut") * np.random.default_rng(0).uniform(0.5, 2, 3000)
    nut[::100] = 0
    solution = solve(solver, tmp_path, nut, 1e-2)
    assert (solver.frozen.read_nut(tmp_path / "member", solution.steps) == nut).all()


def test_the_baseline_nut_gives_back_the_baseline_flow(hills, tmp_path):
    solver = solver_for(hills, tmp_path)
    velocity, _ = solver.frozen.cells(solve(solver, tmp_path, hills.values("nut")).flow)
    assert velocity == pytest.approx(hills.values("U"), abs=2e-6)


@pytest.mark.parametrize("recipe", [OWN.name, "SIMPLEC 0.95"])
def test_the_channel_matches_its_quadrature(channel, tmp_path, recipe):
    solver, exact = solver_for(channel, tmp_path), Channel(channel, channel.viscosity)
    nut = channel.values("nut") * np.exp(0.8 * np.sin(7 * exact.y))
    velocity, _ = solver.frozen.cells(solve(solver, tmp_path, nut, 1e-9, recipe).flow)
    assert np.abs(exact.velocity(nut) - channel.values("U")[:, 0]).max() > 0.05
    assert velocity[:, 0] == pytest.approx(exact.velocity(nut), abs=1e-7)


@pytest.mark.parametrize(
    ("factor", "effort", "cause"),
    [
        (np.inf, {}, "overflowed"),
        (3, {"max_steps": 30}, "did not converge"),
        (3, {"timeout": 0.001}, "took more than"),
    ],
)
def test_a_bad_solve_is_never_taken_for_a_result(channel, tmp_path, factor, effort, cause):
    with pytest.raises(SolveFailed, match=cause):
        solve(solver_for(channel, tmp_path), tmp_path, factor * channel.values("nut"), **effort)


def test_a_case_that_overwrites_nut_is_caught_at_the_first_solve(channel, tmp_path, monkeypatch):
    """As a version of OpenFOAM would that limits omega in some new way."""
    write = freezing.write_dictionary

    def leave_model_alone(path, entries):
        if path.name != "turbulenceProperties":
            write(path, entries)

    shutil.copytree(channel.folder, tmp_path / "case")
    text = b"simulationType RAS; RAS { RASModel kOmega; turbulence off; omegaMin 2; }"
    (tmp_path / "case/constant/turbulenceProperties").write_bytes(header("dictionary", "t") + text)
    monkeypatch.setattr(freezing, "write_dictionary", leave_model_alone)
    with pytest.raises(RunError, match="did not keep `nut`"):
        freeze(Case(tmp_path / "case", tmp_path / "case", channel.foam), tmp_path / "frozen")


def test_extrapolation_finds_the_limit_of_a_linear_iteration():
    rng = np.random.default_rng(0)
    limit, modes = rng.normal(size=20), rng.normal(size=(3, 20))
    flows = limit + np.array([0.9, 0.5, -0.6]) ** np.arange(6)[:, None] @ modes
    assert extrapolate(flows, 12) == pytest.approx(limit, abs=1e-8)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("sleep 60", "stalled"),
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
        solve(solver, tmp_path, channel.values("nut"), silence=0.5 if cause == "stalled" else 60)


@pytest.mark.parametrize(
    ("rate", "wander", "stalled"), [(0, 1, True), (0.01, 1, False), (0.004, 0, False)]
)
def test_a_flow_that_wanders_is_told_from_one_that_settles_slowly(rate, wander, stalled):
    convergence, rng = Convergence(lambda flow: flow, 20, 4), np.random.default_rng(0)
    for step in range(4, 520, 4):
        if convergence.wants(step):
            convergence.add(step, 5 + np.exp(-rate * step) * (1 + wander * rng.normal(size=20)))
    assert convergence.stalled == stalled

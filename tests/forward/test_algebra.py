"""Choosing the linear solver, and whole runs with the iterative one."""

import shutil
import signal
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import bodies, error_bars, large_twins
from benchmarks.common import edit
from dafoam_bc.errors import InputError
from dafoam_bc.forward.plans import DIRECT, ITERATIVE, plan
from dafoam_bc.linear_flow.memory import Size
from tests.helpers import (
    MPIRUN,
    ROOT,
    append,
    channel_study,
    cli,
    coefficients,
    linearising,
    processes_in,
    start,
    summary,
    wait_until,
    wrapped_solver,
)

pytestmark = pytest.mark.xdist_group("algebra")
BIKE, PLANE = Size(350_000, 3, is_flat=False), Size(350_000, 2, is_flat=True)


def test_only_a_large_3d_mesh_is_solved_iteratively_unless_that_is_asked_for():
    assert plan("auto", BIKE, 1, 9e9).solver is ITERATIVE
    assert plan("auto", replace(BIKE, cells=3000), 1, 9e9).solver is DIRECT
    assert plan("iterative", PLANE, 1, 9e9).cells == PLANE.cells
    for solver, size in (("direct", BIKE), ("auto", PLANE)):
        merged = plan(solver, size, 1, 2e9)
        assert merged.solver is DIRECT and merged.cells < size.cells and merged.memory_bytes <= 2e9


def test_as_many_workers_take_part_as_fit_and_what_cannot_fit_is_refused():
    three = BIKE.iterative_bytes(3)
    assert plan("auto", BIKE, 8, three).workers == plan("auto", BIKE, 8, 1e12, three).workers == 3
    assert plan("auto", BIKE, 2, three).workers == 2
    with pytest.raises(InputError, match="linear_memory_gb is 2. Raise it to") as raised:
        plan("auto", BIKE, 8, 2e9)
    assert plan("auto", BIKE, 8, 1e9 * float(str(raised.value).split()[-3])).workers == 1
    with pytest.raises(InputError, match="this machine has 1 GB to spare"):
        plan("auto", BIKE, 8, 1e12, 1e9)


def iterating(folder):
    append(linearising(folder) / "study.toml", 'linear_solver = "iterative"')
    return folder


def with_site(folder, code):
    """An environment in which every Python process first runs `code`."""
    (folder / "site").mkdir(exist_ok=True)
    (folder / "site/sitecustomize.py").write_text(code)
    return {"PYTHONPATH": f"{folder}/site:{ROOT}"}


@pytest.mark.parametrize("is_solved", [True, False])
def test_too_little_memory_is_refused_before_any_solve(study, is_solved):
    append(iterating(study) / "study.toml", "linear_memory_gb = 1e-4")
    for time in [] if is_solved else study.glob("case/[1-9]*"):
        shutil.rmtree(time)
    for command in ("check", "run"):
        assert "Raise it to 0.1" in cli(command, cwd=study, code=2, env=wrapped_solver(study, ""))
    assert not (study / "launches").exists()


def test_one_worker_two_workers_and_two_ranks_give_the_same(channel_cases, tmp_path):
    found = []
    for name, workers, before in (("one", 1, []), ("two", 2, []), ("ranks", 1, [*MPIRUN, "2"])):
        study = iterating(channel_study(channel_cases, tmp_path / name))
        append(study / "study.toml", f"[execution]\nworkers = {workers}")
        shown = cli("run", cwd=study, before=before, draws=False)
        assert ("iteratively, on 2 of 2 cores" in shown) == (name != "one")
        assert summary(study)["misfit"]["posterior"] < 1
        assert not (study / "run/work/linear").exists()
        found.append(coefficients(study))
    assert (found[0] == found[1]).all() and (found[0] == found[2]).all()


def test_a_solve_that_does_not_converge_stops_the_run_and_the_cure_works(study):
    append(iterating(study) / "study.toml", "[execution]\nworkers = 2")
    failing = """
from dafoam_bc.linear_flow.solvers import iterative
import os
real = iterative.gmres
def gmres(multiply, precondition, b, tolerances):
    is_late = any(name.startswith("round2") for name in os.listdir("run/work/solves"))
    return real(multiply, precondition, b, tolerances * (1e-9 if is_late else 1))
iterative.gmres = gmres
"""
    shown = cli("run", cwd=study, code=1, env=with_site(study, failing))
    assert "did not converge" in shown
    assert shown.index('"enrml"') < shown.index('linear_solver = "direct" and run again')
    assert summary(study)["status"] == "failed"
    edit(study / "study.toml", '"iterative"', '"direct"')
    assert "Resuming" in cli("run", cwd=study, draws=False)
    assert summary(study)["misfit"]["posterior"] < 1


ENDLESS = {
    "iterative": """
from dafoam_bc.linear_flow.solvers import iterative
def gmres(multiply, precondition, b, tolerances):
    open("busy", "w").close()
    while True:
        multiply(b, b.copy())
iterative.gmres = gmres
""",
    "direct": """
import hashlib
from dafoam_bc.linear_flow.solvers import lu
def factorise(matrix, threads):
    open("busy", "w").close()
    hashlib.pbkdf2_hmac("sha256", b"one call", b"that hears no signal", 2**31 - 1)
lu._rslab = factorise
""",
}


@pytest.mark.parametrize("solver", ENDLESS)
def test_sigterm_ends_linear_algebra_that_would_never_end(study, solver):
    append(
        linearising(study) / "study.toml", f'linear_solver = "{solver}"\n[execution]\nworkers = 2'
    )
    process = start("run", cwd=study, env=with_site(study, ENDLESS[solver]))
    try:
        wait_until((study / "busy").exists)
        process.send_signal(signal.SIGTERM)
        assert "Stopped by SIGTERM" in process.communicate(timeout=60)[0]
    finally:
        process.kill()
    wait_until(lambda: not processes_in(study))
    assert summary(study)["status"] == "stopped"


@pytest.mark.slow
def test_a_town_from_snappyhexmesh_is_fitted_on_every_cell(tmp_path, monkeypatch, capsys):
    coarser = ("(3 3)", "(1 1)"), ("1E15 2", "1E15 1")
    monkeypatch.setitem(bodies.TWINS, "town", replace(bodies.TWINS["buildings"], coarser=coarser))
    for benchmark in (large_twins, error_bars):
        monkeypatch.setattr(benchmark, "ROOT", tmp_path)
    large_twins.twin("town", tmp_path)
    found = summary(tmp_path / "town-proposed")
    assert "iteratively" in (tmp_path / "town-proposed/log").read_text()
    assert found["linearisation"]["cells"] == found["cells"]
    assert found["misfit"]["posterior"] < min(1.3, found["misfit"]["baseline"] / 2)
    error = capsys.readouterr().out.split("over the baseline's |")[1].split()[0]
    assert np.float64(error) < 0.8

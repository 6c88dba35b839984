"""The model's linearisation, and whole runs by Gauss-Newton on the real solver."""

import shutil

import numpy as np
import pytest

from benchmarks.common import edit
from benchmarks.differences import Reference
from benchmarks.quadrature import Channel
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.forward import linear
from dafoam_bc.forward.algebra import Algebra
from dafoam_bc.observations.kinds import PRESSURES, SHEAR, VELOCITY
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.unknowns.joint import Unknowns
from dafoam_bc.unknowns.nut import Nut
from tests.helpers import (
    MPIRUN,
    append,
    channel_study,
    cli,
    coefficients,
    kill,
    launches,
    linearising,
    start,
    summary,
    wait_until,
    wrapped_solver,
)

pytestmark = pytest.mark.xdist_group("linear")


def test_every_kind_of_measurement_has_the_solvers_derivative_by_either_route(hills, tmp_path):
    reference, centres = Reference(hills, tmp_path / "frozen"), hills.mesh.centres
    flow, prober = reference.solve(0.0), Prober(hills)
    modes = np.cos(np.outer(centres[:, 1], [1, 3]) + 2 * np.pi / 9 * centres[:, :1])
    kinds = [kind for kind in (*VELOCITY, *PRESSURES, *SHEAR) if not kind.endswith("z")]
    on_slope = hills.mesh.face_centres[hills.mesh.patches[0].start + 85]
    points = [on_slope if "tau" in kind or "wall" in kind else (3, 0.8, 0.05) for kind in kinds]
    setup = linear.LinearSetup(
        mesh=hills.mesh,
        algebra=Algebra(equations=read_equations(hills), groups=np.arange(3000)),
        unknowns=Unknowns(Nut(reference.nut, np.zeros(3000), modes, np.ones(2)), {}),
        operator=prober.operator(Measurements.at(points, kinds), np.array([5, 2, 0.05])),
        frozen=reference.frozen,
    )
    about = linear.FoamLinearisation(setup, np.zeros(2), flow)
    jacobians = about.apply_transposed(np.eye(len(kinds))), about.apply(np.eye(2)).T
    assert jacobians[0] == pytest.approx(jacobians[1], rel=1e-9)
    for mode, slopes in zip(modes.T, jacobians[0].T, strict=True):
        above, below = map(setup.operator, reference.solve_all([0.02 * mode, -0.02 * mode], flow))
        assert slopes == pytest.approx((above - below) / 0.04, rel=0.05)

    # A start has the fluxes and the driving force too.
    step = np.array([0.5, -0.3])
    true, guess = reference.solve(modes @ step, flow), next(about.starts(step[None]))
    for part in (slice(12_000), slice(12_000, -1), slice(-1, None)):
        gap, change = ((true.vector - each.vector)[part] for each in (guess, flow))
        assert np.linalg.norm(gap) < 0.03 * np.linalg.norm(change)


@pytest.fixture(scope="module")
def linearised(channel_cases, tmp_path_factory):
    folder = linearising(channel_study(channel_cases, tmp_path_factory.mktemp("linearised")))
    cli("run", cwd=folder, env=wrapped_solver(folder, ""))
    return folder


def test_a_run_takes_few_solves_and_writes_what_every_run_writes(
    linearised, finished, channel, foam
):
    result, run = summary(linearised), linearised / "run"
    assert (result["converged"], result["warnings"]) == (True, [])
    assert launches(linearised) == result["solves"] <= 8
    assert result["misfit"]["posterior"] < 1 < 10 < result["misfit"]["baseline"]
    assert result["linearisation"] == {"cells": 90, "mismatch": pytest.approx(0, abs=0.05)}
    assert {row["recipe"] for row in result["history"]} == {"SIMPLEC 0.95"}
    for pattern in ("*", "posterior/[0-9]*/*", "figures/*"):
        ours, theirs = ({p.name for p in f.glob(pattern)} for f in (run, finished / "run"))
        assert ours - {"correction.npz", "sensitivities.npz"} == theirs  # an ensemble gives neither
    assert "Linearisation check" in (run / "report.html").read_text()

    case, exact = Case(run / "posterior", run, foam), Channel(channel, channel.viscosity)
    assert case.values("U")[:, 0] == pytest.approx(exact.velocity(case.values("nut")), abs=1e-3)
    nuts = channel.values("nut") * np.exp(
        coefficients(linearised) @ np.load(run / "prior.npz")["modes"].T
    )
    spread = exact.velocity(nuts).std(axis=0, ddof=1)
    assert np.linalg.norm(case.values("UStd")[:, 0] - spread) < 0.25 * np.linalg.norm(spread)


def test_a_killed_run_on_merged_cells_resumes_to_the_same_result(study):
    append(linearising(study) / "study.toml", "linear_memory_gb = 1e-4")
    cli("run", cwd=study, draws=False)
    samples, whole = coefficients(study), summary(study)
    assert whole["linearisation"]["cells"] < 10 and whole["misfit"]["posterior"] < 1

    stalling = wrapped_solver(study, "[ $n -le 4 ] || exec yes")
    process = start("run", "--restart", cwd=study, env=stalling)
    wait_until(lambda: (study / "launches").exists() and launches(study) == 5, 60)
    kill(process, study)
    shown = cli("status", "run", cwd=study)
    assert "interrupted" in shown and "4 solves so far" in shown and "members done" not in shown
    assert "Resuming after iteration 1" in cli("run", cwd=study, draws=False)
    assert (coefficients(study) == samples).all()
    assert summary(study)["history"] == whole["history"]


def test_samples_are_solved_later_on_every_rank_and_work_may_be_deleted(linearised, tmp_path):
    study = shutil.copytree(linearised, tmp_path / "study", symlinks=True)
    append(study / "study.toml", "solved_samples = 6")
    env = wrapped_solver(study, f"echo $PPID >> {study}/parents")
    assert "in 6 solved samples" in cli("run", cwd=study, before=[*MPIRUN, "2"], env=env)
    samples = summary(study)["solved_samples"]
    assert summary(study)["solves"] == summary(linearised)["solves"] + 6
    assert len(set((study / "parents").read_text().split())) == 2
    assert (samples["solved"], summary(study)["warnings"]) == (6, [])
    assert 0.75 < samples["within_90_percent_band"] < 1
    assert (coefficients(study) == coefficients(linearised)).all()
    assert "already finished" in cli("run", cwd=study, draws=False)

    shutil.rmtree(study / "run/work")
    edit(study / "study.toml", "solved_samples = 6", "")
    cli("run", cwd=study, draws=False)
    assert coefficients(study) == pytest.approx(coefficients(linearised), abs=0.01)


def test_two_ranks_a_member_and_scipys_factors_give_the_same(study, linearised):
    append(linearising(study) / "study.toml", "[execution]\nranks_per_member = 2")
    (study / "site").mkdir()
    (study / "site/sitecustomize.py").write_text("import sys\nsys.modules['rslab'] = None")
    cli(
        "run",
        cwd=study,
        env={"OMPI_MCA_mpi_yield_when_idle": "1", "PYTHONPATH": f"{study}/site"},
        draws=False,
    )
    assert coefficients(study) == pytest.approx(coefficients(linearised), abs=0.03)


def test_far_too_few_cells_fail_both_of_its_checks(study):
    append(linearising(study) / "study.toml", "linear_memory_gb = 3e-5\nsolved_samples = 6")
    assert " merged cells" in cli("check", cwd=study)
    assert "Raise inversion.linear_memory_gb" in cli("run", cwd=study)
    codes = {each["code"] for each in summary(study)["warnings"]}
    assert codes >= {"poor-linearisation", "linear-bands"}
    assert summary(study)["misfit"]["posterior"] < summary(study)["misfit"]["baseline"]


def test_a_step_that_cannot_be_solved_is_shortened_but_three_in_a_row_stop_the_run(study):
    output = cli(
        "run", cwd=linearising(study), code=1, env=wrapped_solver(study, "[ $n -le 3 ] || exit 1")
    )
    assert output.count("a shorter step is next") == 2 and "Only 0 of 1 solves" in output
    cli("run", cwd=study, draws=False)
    assert summary(study)["misfit"]["posterior"] < 1

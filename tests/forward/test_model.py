"""Workers, and solvers that let them down."""

from benchmarks.common import edit
from dafoam_bc.foam.solve.solver import UNSETTLED
from tests.helpers import (
    SET_UP,
    append,
    cli,
    coefficients,
    launches,
    solved,
    summary,
    wrapped_solver,
)


def test_two_workers_with_scratch_give_one_workers_result_and_count_every_launch(study, finished):
    (study / "scratch").mkdir()
    append(study / "study.toml", '[execution]\nworkers = 2\nscratch = "$NODE/scratch"')
    cli(
        "run",
        cwd=study,
        env=wrapped_solver(study, f"pwd >> {study}/places") | {"NODE": str(study)},
        draws=False,
    )
    assert (coefficients(study) == coefficients(finished)).all()
    assert summary(study)["solves"] == launches(study)
    assert (study / "places").read_text().count("/scratch/") == launches(study) - 1
    assert not any((study / "scratch").iterdir())
    assert solved(study) == 6  # one flow a member, however many iterations


def test_a_run_finishes_with_a_fifth_of_its_solves_failing_in_every_way(study):
    script = """
    [ $((n % 5)) -eq 0 ] && [ $n -gt 5 ] && case $((n / 5 % 5)) in
        0) echo "--> FOAM FATAL ERROR: <b>made</b> to fail"; exit 1 ;;
        1) kill -SEGV $$ ;;
        2) sleep 600 ;;
        3) exit 0 ;;
        4) sed -i 's/gradient .*/gradient 1e30;/' */uniform/* ;;
    esac"""
    append(study / "study.toml", "[execution]\ntimeout = 12")
    edit(study / "study.toml", "members = 6", "members = 8")
    output = cli("run", cwd=study, env=wrapped_solver(study, script))
    result = summary(study)
    assert result["solves"] == launches(study)
    # A member that is hit twice falls back on settings so cautious that they may not converge.
    causes = [each["cause"] for each in result["failures"] if each["cause"] != UNSETTLED]
    assert result["failed_solves"] == len(result["failures"])
    assert (len(causes), len(set(causes))) == (launches(study) // 5 - 1, 5)
    assert all((study / "run" / failure["log"]).exists() for failure in result["failures"])
    assert "failed because it took more than 12 s" in output
    assert result["misfit"]["posterior"] < result["misfit"]["baseline"] / 2
    assert "&lt;b&gt;made" in (study / "run/report.html").read_text()


def test_too_many_failures_stop_the_run_with_their_cause_and_it_resumes(study, finished):
    script = f'[ $n -le {SET_UP + 2} ] || {{ echo "FOAM FATAL ERROR: node on fire"; exit 1; }}'
    output = cli("run", cwd=study, code=1, env=wrapped_solver(study, script))
    assert "Only 2 of 6 solves succeeded" in output
    assert "node on fire" in output
    assert "12 failed because node on fire" in cli("status", "study.toml", cwd=study)
    cli("run", cwd=study, draws=False)
    assert (coefficients(study) == coefficients(finished)).all()
    assert summary(study)["failed_solves"] == 12


def test_a_member_that_fails_every_attempt_is_brought_back_later(study):
    append(study / "study.toml", "[execution]\nworkers = 1")
    cli(
        "run",
        cwd=study,
        env=wrapped_solver(study, f"[ $n -le {SET_UP} ] || [ $n -gt {SET_UP + 3} ] || exit 1"),
        draws=False,
    )
    assert [row["good"] for row in summary(study)["history"]] == [5, 6, 6]
    assert coefficients(study).shape[0] == 6


def test_a_solver_that_never_works_fails_the_run_at_once(study):
    assert "simpleFoam failed" in cli("run", cwd=study, code=1, env=wrapped_solver(study, "exit 3"))

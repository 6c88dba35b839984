"""Runs that are killed, stopped or changed."""

import os
import shutil
import signal
import time

import numpy as np
import pytest

from benchmarks.common import edit
from tests.helpers import (
    SET_UP,
    append,
    cli,
    coefficients,
    launches,
    processes_in,
    solved,
    start,
    summary,
    wait_until,
    wrapped_solver,
)


@pytest.mark.parametrize("kills", [4, pytest.param(20, marks=pytest.mark.slow)])
def test_a_run_killed_at_seeded_moments_ends_with_the_same_result(study, finished, kills):
    rng, env = np.random.default_rng(kills), wrapped_solver(study, "")
    for done in range(kills):
        if done % 4 == 0:
            shutil.rmtree(study / "run", ignore_errors=True)
            (study / "launches").write_text("")
            moments = sorted(rng.integers(0, summary(finished)["solves"] + 1, 4))
        process = start("run", cwd=study, env=env)
        wait_until(lambda: launches(study) >= moments[done % 4] or process.poll() is not None)  # noqa: B023
        time.sleep(rng.uniform(0, 0.4))
        if process.poll() is None:
            (os.killpg if done % 2 else os.kill)(process.pid, signal.SIGKILL)
        process.communicate()
        if done % 4 == 3:
            cli("run", cwd=study, env=env, draws=False)
            assert (coefficients(study) == coefficients(finished)).all()
            assert (
                launches(study) <= summary(finished)["solves"] + 2 * 4
            )  # only those in flight are redone
    wait_until(lambda: not processes_in(study), 10)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_solvers_and_meanwhile_the_folder_is_guarded(study, finished, number):
    process = start(
        "run", cwd=study, env=wrapped_solver(study, f"[ $n -le {SET_UP + 3} ] || sleep 600")
    )
    wait_until(lambda: solved(study) >= 3)
    assert "Another run is using" in cli("run", cwd=study, code=2)
    assert "3 of 6 members done" in cli("status", "run", cwd=study)
    (os.killpg if number == signal.SIGINT else os.kill)(
        process.pid, number
    )  # Ctrl-C hits the group
    output = process.communicate(timeout=60)[0]
    assert (process.returncode, "Traceback" in output) == (1, False)
    assert "run again to resume" in output
    assert not processes_in(study)
    assert summary(study)["status"] == "stopped"
    cli("run", cwd=study, draws=False)
    assert (coefficients(study) == coefficients(finished)).all()


def test_more_iterations_go_on_from_a_finished_run_and_changed_inputs_are_named(study, finished):
    edit(study / "study.toml", "max_iterations = 2", "max_iterations = 1")
    cli("run", cwd=study, draws=False)
    assert "already finished" in cli("run", cwd=study, draws=False)
    edit(study / "study.toml", "max_iterations = 1", "max_iterations = 2")
    cli("run", cwd=study, draws=False)
    assert (coefficients(study) == coefficients(finished)).all()

    append(study / "probes.csv", "0.5,1.05,0.004")
    edit(study / "study.toml", "sigma = 0.4", "sigma = 0.5")
    edit(study / "case/constant/fvOptions", "(1 0 0)", "(1.001 0 0)")
    output = cli("run", cwd=study, code=2)
    assert all(
        name in output for name in ("probes.csv", "prior.sigma", "constant/fvOptions", "--restart")
    )
    assert (coefficients(study) == coefficients(finished)).all()
    cli("run", "--restart", cwd=study, draws=False)
    assert summary(study)["observations"] == 3


def test_a_failed_last_solve_leaves_a_posterior_and_is_all_that_is_tried_again(study, finished):
    last = SET_UP + 6 * (summary(finished)["iterations"] + 1)
    cli("run", cwd=study, env=wrapped_solver(study, f"[ $n -le {last} ] || exit 1"))
    assert summary(study)["warnings"][-1]["code"] == "estimate-unsolved"
    assert list(study.glob("run/posterior/*/UStd"))
    assert np.load(study / "run/ensemble.npz")["estimate"].tolist() in coefficients(study).tolist()
    (study / "launches").write_text("")
    cli("run", cwd=study, env=wrapped_solver(study, ""), draws=False)
    assert launches(study) == summary(finished)["solves"] - last
    *others, failed = summary(study)["warnings"]
    assert (others, failed["code"]) == (summary(finished)["warnings"], "failed-solves")
    assert (coefficients(study) == coefficients(finished)).all()


@pytest.mark.parametrize("writes", [9, 22])
def test_a_full_disk_loses_nothing_that_was_saved(study, finished, writes):
    (study / "site").mkdir()
    (study / "site/sitecustomize.py").write_text(
        "import os\nreal, count = os.fsync, iter(range(10**6))\ndef fsync(fd):\n    if "
        f"next(count) >= {writes}:\n        raise OSError(28, 'No space left on device')\n    "
        "real(fd)\nos.fsync = fsync\n"
    )
    assert "Free some space" in cli(
        "run", cwd=study, code=1, env={"PYTHONPATH": str(study / "site")}
    )
    assert not list((study / "run").rglob(".partial*"))
    cli("run", cwd=study, draws=False)
    assert (coefficients(study) == coefficients(finished)).all()


def test_a_run_reads_nothing_back_from_its_summary(study, finished):
    def spoil():
        (study / "run/summary.json").write_text('{"format_version": 1, "status": "finished"}')

    edit(study / "study.toml", "max_iterations = 2", "max_iterations = 1")
    cli("run", cwd=study, draws=False)
    seconds = summary(study)["seconds"]
    spoil()
    assert "summary.json is damaged at 'cells'" in cli("status", "run", cwd=study, code=2)
    edit(study / "study.toml", "max_iterations = 1", "max_iterations = 2")
    cli("run", cwd=study, draws=False)
    assert (coefficients(study) == coefficients(finished)).all()
    assert summary(study)["history"] == summary(finished)["history"]
    assert summary(study)["seconds"] > seconds

    (study / "run/summary.json").unlink()
    cli("run", cwd=study, env=wrapped_solver(study, "exit 1"), draws=False)
    for key in ("status", "misfit", "history", "warnings"):
        assert summary(study)[key] == summary(finished)[key]

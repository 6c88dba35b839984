"""A method of another kind can be added in one file, and one line that names it."""

import numpy as np
import pytest

from benchmarks.common import edit
from benchmarks.quadrature import Channel
from dafoam_bc.foam.case.case import Case
from dafoam_bc.inversion import invert
from dafoam_bc.inversion.method import METHODS
from tests.helpers import (
    SET_UP,
    cli,
    coefficients,
    extended_package,
    kill,
    launches,
    start,
    summary,
    wait_until,
    wrapped_solver,
)
from tests.inversion.ensemble.test_update import linear_problem, whitened_errors


def test_invert_takes_the_new_method_and_gives_the_exact_linear_posterior(monkeypatch):
    monkeypatch.setitem(METHODS, "toy", "tests.inversion.toy_method:METHOD")
    model, values, noise, mean, covariance = linear_problem(0)
    posterior = invert(lambda w: model @ w, 5, values, noise, method="toy", members=20)
    assert (posterior.converged, posterior.iterations) == (True, 1)
    assert posterior.estimate == pytest.approx(mean, abs=1e-9)
    assert max(whitened_errors(posterior.coefficients, mean, covariance)) < 1e-9
    assert posterior.moments(lambda w: w @ model.T).std == pytest.approx(
        np.sqrt(np.diag(model @ covariance @ model.T))
    )


def test_a_study_runs_resumes_and_reports_with_the_new_method(study, channel, foam):
    env = extended_package(
        study,
        "inversion/toy_method.py",
        registry="inversion/method.py",
        after="METHODS = {",
        line='"toy": "dafoam_bc.inversion.toy_method:METHOD",',
    )
    edit(study / "study.toml", "members = 6", 'method = "toy"\nmembers = 200')
    edit(study / "study.toml", "max_iterations = 2", "max_iterations = 6")
    assert "'enrml', 'esmda', 'enkf' or 'gauss-newton'" in cli("run", cwd=study, code=2)
    cli("run", cwd=study, env=env | wrapped_solver(study, ""))
    result, samples = summary(study), coefficients(study)
    assert (result["converged"], result["warnings"]) == (True, [])
    assert result["misfit"]["posterior"] < 1 < 10 < result["misfit"]["baseline"]
    assert launches(study) == result["solves"] < len(samples) / 4
    assert (study / "run/report.html").read_text().count("<img") == 6

    # The samples' flows were never solved, yet their spread is nearly that of the exact ones.
    modes, posterior = np.load(study / "run/prior.npz")["modes"], study / "run/posterior"
    nuts, case = channel.values("nut") * np.exp(samples @ modes.T), Case(posterior, study, foam)
    exact = Channel(channel, channel.viscosity).velocity(nuts).std(axis=0, ddof=1)
    assert case.values("nutStd") == pytest.approx(nuts.std(axis=0, ddof=1), rel=1e-9)
    assert np.linalg.norm(case.values("UStd")[:, 0] - exact) < 0.25 * np.linalg.norm(exact)

    # It calls the model twice in each iteration. Cut it off in the second call of the second.
    (study / "launches").write_text("")
    last = SET_UP + (1 + 5) + (1 + 2)
    stalling = wrapped_solver(study, f"[ $n -le {last} ] || exec yes")
    process = start("run", "--restart", cwd=study, env=env | stalling)
    wait_until(lambda: len(list(study.glob("run/work/solves/round3-*"))) == 2)
    kill(process, study)
    shown = cli("status", "run", cwd=study)
    assert "Iteration 1: 3 of" in shown and f"{last} solves so far" in shown
    assert "Resuming after iteration 0" in cli("run", cwd=study, env=env, draws=False)
    assert (coefficients(study) == samples).all()

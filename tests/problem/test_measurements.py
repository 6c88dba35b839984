"""A run's copy of its measurements, and going on from an estimate that was for other values."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import edit
from dafoam_bc.config.loading import load_settings
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.loop import iterate
from dafoam_bc.inversion.method import MethodOptions, method_named
from dafoam_bc.inversion.model import FunctionModel
from dafoam_bc.measured import loading
from dafoam_bc.problem.measurements import without_predictions
from dafoam_bc.problem.problem import load_problem
from dafoam_bc.problem.workspace import open_workspace
from tests.helpers import ROOT, cli, summary


def problem_in(folder):
    with open_workspace(load_settings(folder / "study.toml")) as workspace:
        return load_problem(workspace)


def test_a_run_that_has_started_is_deaf_to_a_change_in_the_reader(study, monkeypatch):
    rows = "".join(f"{y},{u},0.004\n" for y, u in ((0.1, 0.86), (0.1001, 0.87), (0.8, 1.1)))
    (study / "probes.csv").write_text(f"y,u_mean,sigma\n{rows}0.5,-9999,0.004\n")
    keys = 'read.Ux = { column = 2, assumed = "name" }\nread.sigma.column = 3\n'
    keys += "average_to_mesh = true"
    edit(study / "study.toml", '"probes.csv"', f'"moved.csv"\ngain_sigma = 0.02\n{keys}')
    shutil.copyfile(study / "probes.csv", study / "moved.csv")
    first = problem_in(study).probes
    read = loading.read_measurements

    def doubled(*arguments):
        measured = read(*arguments)
        return replace(measured, values=2 * measured.values)

    (study / "run/work/solves").mkdir()
    (study / "run/work/solves/round0-member0.npz").touch()
    monkeypatch.setattr(loading, "read_measurements", doubled)
    edit(study / "study.toml", ', assumed = "name"', "")
    edit(study / "study.toml", "moved.csv", "probes.csv")
    again = problem_in(study).probes
    assert again.data.values.tolist() == first.data.values.tolist() == pytest.approx([0.865, 1.1])
    assert again.data.total_sigma.tolist() == first.data.total_sigma.tolist()
    assert again.accounts[0].omissions == ["1 row with a fill value (5)"]
    assert again.measured.place(0).endswith("probes.csv, row 2")
    shutil.rmtree(study / "run/work/solves")
    assert problem_in(study).probes.data.values == pytest.approx(2 * first.data.values)


def test_an_earlier_releases_stopped_run_may_be_told_how_to_read_its_file(tmp_path):
    shutil.copytree(ROOT / "tests/stored/format1", tmp_path, dirs_exist_ok=True)
    shutil.rmtree(tmp_path / "run")
    shutil.copytree(ROOT / "tests/stored/format1-stopped", tmp_path, dirs_exist_ok=True)
    members = np.load(tmp_path / "run/state.npz")["coefficients"]
    edit(tmp_path / "study.toml", '"probes.csv"', '"probes.csv"\nwhere = { y = 0.8 }')
    assert "goes on from its last estimate" in cli("check", cwd=tmp_path)
    assert (problem_in(tmp_path).start.kept.coefficients == members).all()
    assert "stopped" in cli("status", "run", cwd=tmp_path)
    assert "goes on from its last estimate" in cli("run", cwd=tmp_path, draws=False)
    assert (summary(tmp_path)["status"], summary(tmp_path)["observations"]) == ("finished", 1)


@pytest.mark.parametrize("name", ["gauss-newton", "enrml", "esmda"])
def test_going_on_with_other_values_ends_in_their_posterior_alone(name):
    J = np.random.default_rng(0).normal(size=(5, 4))
    method = method_named(name)
    options = MethodOptions(members=400, max_iterations=10, seed=0)

    def fit(rows, values, start=None):
        data = Data(values, 0.3)
        seen = []
        model = FunctionModel(J[rows].__matmul__, np.ones(4), data.sigma, None, lambda _: J[rows])
        state = iterate(method, model, data, replace(options, start=start), None, seen.append)
        return seen[0], state, method.posterior(model, data, state, options).coefficients

    _, old, _ = fit(slice(None), [1, -2, 0.5, 2, 1])
    values = np.array([0.4, 1.0])
    first, _, samples = fit(slice(2), values, without_predictions(old, name))
    assert (first.kept.coefficients == old.kept.coefficients).all()
    covariance = np.linalg.inv(np.eye(4) + J[:2].T @ J[:2] / 0.09)
    assert samples.mean(axis=0) == pytest.approx(covariance @ J[:2].T @ values / 0.09, abs=0.05)
    assert np.cov(samples.T) == pytest.approx(covariance, abs=0.05)

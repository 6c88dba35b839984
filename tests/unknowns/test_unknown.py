"""A second unknown can be added in one file, and one line that names it."""

import shutil

import numpy as np
import pytest

from benchmarks.common import edit
from benchmarks.quadrature import Channel
from dafoam_bc.foam.case.case import Case
from dafoam_bc.unknowns.joint import Unknowns
from dafoam_bc.unknowns.nut import Nut
from tests.helpers import append, cli, coefficients, extended_package, summary
from tests.unknowns.toy_unknown import Force


@pytest.fixture
def env(study):
    return extended_package(
        study,
        "unknowns/toy_unknown.py",
        registry="unknowns/unknown.py",
        after="OPTIONAL_UNKNOWNS: dict[str, str] = {",
        line='"force": "dafoam_bc.unknowns.toy_unknown:Force",',
    ) | {"OMPI_MCA_mpi_yield_when_idle": "1"}


# A force on two ranks is also in test_stress.py.
@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_new_unknown_reaches_the_solver_and_the_results(study, env, channel, foam, ranks):
    edit(study / "study.toml", "max_iterations = 2", f"max_iterations = {3 - ranks}")
    append(study / "study.toml", f"[force]\nsigma = 0.002\n[execution]\nranks_per_member = {ranks}")
    cli("run", cwd=study, env=env)
    prior, ensemble = np.load(study / "run/prior.npz"), np.load(study / "run/ensemble.npz")
    of_nut, of_force = np.split(ensemble["coefficients"], [prior["modes"].shape[1]], axis=1)
    assert summary(study)["modes"] == of_nut.shape[1] + 2
    assert summary(study)["misfit"]["posterior"] < summary(study)["misfit"]["baseline"] / 2

    exact, nuts = Channel(channel, channel.viscosity), channel.values("nut")
    nuts, forces = nuts * np.exp(of_nut @ prior["modes"].T), of_force @ prior["force.modes"].T
    forced, unforced = (exact.velocity(nuts, f) @ exact.probes([0.1, 0.8]) for f in (forces, 0))
    assert ensemble["predictions"] == pytest.approx(forced, abs=0.004)  # one sigma
    assert np.abs(forced - unforced).max() > 0.02

    posterior = Case(study / "run/posterior", study, foam)
    assert posterior.values("forceStd")[:, 0] == pytest.approx(forces.std(axis=0, ddof=1))
    assert posterior.values("force")[:, 0] == pytest.approx(
        prior["force.modes"] @ ensemble["estimate"][-2:]
    )
    shutil.copytree(posterior.folder, study / "moved")
    foam.run(["simpleFoam"], study / "moved", "posterior")
    carried_on = Case(study / "moved", study, foam)
    assert carried_on.time.name != posterior.time.name
    assert carried_on.values("U") == pytest.approx(posterior.values("U"), abs=2e-4)


def test_without_its_table_the_new_unknown_changes_nothing(study, env, finished):
    cli("run", cwd=study, env=env, draws=False)
    assert (coefficients(study) == coefficients(finished)).all()
    append(study / "study.toml", "[force]")
    assert "Changed: [force]" in cli("run", cwd=study, code=2, env=env)
    assert "unknown key 'force'" in cli("run", cwd=study, code=2)


def test_its_keys_are_checked_like_any_others(study, env):
    append(study / "study.toml", "[force]\nsigam = 1")
    assert "'force.sigam'. Did you mean 'sigma'" in cli("check", cwd=study, code=2, env=env)
    edit(study / "study.toml", "sigam = 1", "sigma = -1")
    assert "'force': sigma must be positive" in cli("check", cwd=study, code=2, env=env)


def test_no_unknown_is_outranked_because_of_its_units():
    nut = Nut(np.ones(3), np.zeros(3), np.eye(3), np.array([0.3, 0.2, 0.1]))
    joint = Unknowns(nut, {"force": Force(np.ones((3, 2)), np.array([4e-12, 1e-12]))})
    assert joint.variances == pytest.approx([0.3, 0.2, 0.1, 0.3, 0.075])
    assert joint.shares == {"nut": slice(0, 3), "force": slice(3, 5)}

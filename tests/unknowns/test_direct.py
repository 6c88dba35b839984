"""What acts on readings with no solve: a whole run that infers it."""

import numpy as np
import pytest

from benchmarks.common import edit
from dafoam_bc.foam.case.case import Case
from dafoam_bc.store.predictions import read_predictions
from tests.helpers import append, cli, extended_package, linearising, summary


def test_an_unknown_of_the_readings_alone_gets_the_posterior_of_a_regression(study, channel, foam):
    env = extended_package(
        study,
        "unknowns/toy_offset.py",
        registry="unknowns/unknown.py",
        after="OPTIONAL_UNKNOWNS: dict[str, str] = {",
        line='"offset": "dafoam_bc.unknowns.toy_offset:Offset",',
    )
    edit(linearising(study) / "study.toml", "sigma = 0.4", "sigma = 1e-4")  # nut hardly acts
    append(study / "study.toml", "[offset]\nsigma = 0.05")
    cli("run", cwd=study, env=env, draws=False)

    table = read_predictions(study / "run/predictions.csv")
    H = 0.05 * np.array([[1, 0.1], [1, 0.8]])
    covariance = np.linalg.inv(np.eye(2) + H.T @ H / 0.004**2)
    mean = covariance @ H.T @ (np.array([0.86, 1.105]) - table["baseline"]) / 0.004**2
    assert np.load(study / "run/ensemble.npz")["estimate"][-2:] == pytest.approx(mean, abs=0.02)
    assert table["posterior"] == pytest.approx(table["baseline"] + H @ mean, abs=5e-4)
    assert table["std"] == pytest.approx(np.sqrt(np.diag(H @ covariance @ H.T)), rel=0.2)
    assert summary(study)["misfit"]["posterior"] < 1 < 10 < summary(study)["misfit"]["baseline"]

    # U stays a solution of the equations, and the mean has the offset.
    posterior = Case(study / "run/posterior", study, foam)
    assert posterior.values("U") == pytest.approx(channel.values("U"), abs=1e-3)
    added = (posterior.values("UMean") - posterior.values("U"))[:, 0]
    line = 0.05 * (mean[0] + mean[1] * channel.mesh.centres[:, 1])
    assert added == pytest.approx(line, abs=1e-3)

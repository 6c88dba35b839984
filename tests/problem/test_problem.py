import csv

import numpy as np
import pytest

from benchmarks.common import edit
from dafoam_bc import Study
from tests.helpers import append, cli


def test_all_faults_are_listed_at_once_with_exit_code_two(study):
    (study / "probes.csv").write_text("y,Ux,sigma\n100,0.9,0.01\n0.2,quick,0.01\n0.3,1,-1\n")
    append(study / "study.toml", '[prior.boundaries]\ncentr = "free"')
    output = cli("run", cwd=study, code=2)
    for words in (
        "probes.csv, row 2",
        "is 99 outside",
        "such as mm",
        "drop_outside",
        "row 3, column 'Ux'",
        "row 4, column 'sigma'",
        "'centre'",
    ):
        assert words in output


def test_several_files_a_covariance_dropped_rows_and_held_out_probes(study):
    (study / "probes.csv").write_text("y,Ux\n0.1,0.86\n5,0\n")
    (study / "wall.txt").write_text("Höhe;Wert\n800;110,5\n", encoding="cp1252")
    (study / "held.csv").write_text(
        "y,Umag,tau_x,sigma_Umag,sigma_tau_x\n0.4,1.03,,0.01,\n0,,0.0031,,0.0001\n"
    )
    covariance = 1e-4 * np.array([[1, 0, 0.5], [0, 1, 0], [0.5, 0, 2]])
    np.savetxt(study / "covariance.txt", covariance)
    more = """covariance = "covariance.txt"
drop_outside = true
[[observations.files]]
file = "wall.txt"
columns = { y = "Höhe", Ux = "Wert" }
scale = { y = 0.001, Ux = 0.01 }
[validation]
file = "held.csv"
[inversion]
method = "esmda\""""
    edit(study / "study.toml", "[inversion]", more)
    result = Study.from_file(study / "study.toml").run()
    rows = list(csv.DictReader((study / "run/predictions.csv").read_text().splitlines()))
    assert [(row["use"], row["quantity"]) for row in rows] == [("fitted", "Ux")] * 2 + [
        ("held out", "Umag"),
        ("held out", "tau_x"),
    ]
    gaps = np.array([float(row["baseline"]) - float(row["measured"]) for row in rows])
    assert result["misfit"]["baseline"] == pytest.approx(
        np.sqrt(gaps[:2] @ np.linalg.solve(covariance[::2, ::2], gaps[:2]) / 2)
    )
    assert result["held_out"]["baseline"] == pytest.approx(
        np.sqrt(np.mean((gaps[2:] / [0.01, 0.0001]) ** 2))
    )
    assert result["misfit"]["posterior"] < result["misfit"]["baseline"]

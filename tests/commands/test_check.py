"""What `check` says of the measurements, and the limits that it meets at once."""

import csv
import shutil

import numpy as np
import pytest

from benchmarks.common import edit
from dafoam_bc import InputError, Study
from dafoam_bc.foam.case.pressure import turbulent_pressure
from dafoam_bc.observations.prober import Prober
from dafoam_bc.store import inputs
from dafoam_bc.verdict.plausibility import doubts
from tests.helpers import append, cli
from tests.measured.test_loading import FILES, load


def test_it_shows_and_draws_what_was_read(study):
    shutil.copyfile(FILES / "insight.vec", study / "probes.csv")
    output = cli("check", cwd=study)
    assert "read as TSI Insight" in output and "Left out 1 row marked by 'CHC' (3)" in output
    assert ["Ux", "U", "m/s", "2", "0.91", "1.09", "m/s"] in [
        x.split()[:7] for x in output.split("\n")
    ]
    assert "ready to run" in output
    assert (study / "run/figures/measurements.png").read_bytes().startswith(b"\x89PNG")


def test_it_is_not_ready_when_the_misfit_is_absurd(study):
    (study / "probes.csv").write_text("y,Ux,sigma\n0.1,860,4\n0.8,1105,4\n")
    output = cli("check", cwd=study, code=2)
    assert "ready to run" not in output and "rows 2, 3" in output and "Is it in mm/s?" in output


@pytest.mark.parametrize(
    ("change", "words", "is_absurd"),
    [
        (lambda x, y, u, v, p: (x, y, u, v, p), None, False),
        (lambda x, y, u, v, p: (x, y, 0.8 * u + 0.1, 0.5 * v, p), None, False),
        (lambda x, y, u, v, p: (x, y, -u, v, p), "sign seems reversed", True),
        (lambda x, y, u, v, p: (x, y, u, -v, p), "sign seems reversed", False),
        (lambda x, y, u, v, p: (x, y, v, u, p), "axes swapped", True),
        (lambda x, y, u, v, p: (x, y, u / 44, v / 44, p), "0.0227 times", True),
        (lambda x, y, u, v, p: (x, y, u, v, p + 1e5), "level seems to differ", True),
        (lambda x, y, u, v, p: (x, 3.036 - y, u, v, p), "y runs the other way", True),
        (lambda x, y, u, v, p: (x, y, np.r_[u[:-1], 77], v, p), "row 21: Ux is absurd", True),
    ],
)
def test_each_usual_slip_is_named(hills, tmp_path, change, words, is_absurd):
    near = np.flatnonzero((np.abs(hills.mesh.centres[:, :2] - [4.5, 1]) < [2, 0.8]).all(axis=1))
    cells = np.random.default_rng(0).choice(near, 20)
    columns = (
        *hills.mesh.centres[cells, :2].T,
        *hills.values("U")[cells, :2].T,
        (hills.values("p") - turbulent_pressure(hills))[cells],
    )
    rows = np.column_stack([*change(*columns), np.full(20, 0.002)])
    np.savetxt(tmp_path / "p.csv", rows, delimiter=",", header="x,y,u,v,p,sigma")
    found = list(doubts(load(hills, tmp_path / "p.csv"), Prober(hills)))
    assert words in found[0].text if words else not found
    assert any(each.is_absurd for each in found) == is_absurd


def test_a_sigma_near_zero_is_warned_of_and_init_proposes_none(study):
    (study / "probes.csv").write_text("y,Ux\n0.00001,0.0001\n0.2,0.9\n0.8,1.1\n")
    edit(study / "study.toml", "[observations]", "[observations]\nmesh_error = 0.3")
    assert "row 2: values near zero have sigmas near zero" in cli("check", cwd=study)
    (study / "study.toml").unlink()
    cli("init", "case", "--observations", "probes.csv", cwd=study)
    output = cli("check", cwd=study)
    assert "near zero" not in output and "m/s   0.011\n" in output
    assert "The mesh's error makes a typical sigma" in output


@pytest.mark.parametrize("key", ["file", "covariance", "known"])
def test_a_file_past_its_limit_is_refused_before_it_is_hashed(study, key, monkeypatch):
    with (study / "large.npy").open("wb") as stream:
        stream.truncate(2 * 10**9)
    table = "[prior]" if key == "known" else "[observations]"
    edit(study / "study.toml", 'file = "probes.csv"' if key == "file" else "", "")
    edit(study / "study.toml", table, f'{table}\n{key} = "large.npy"')
    hashed = []
    monkeypatch.setattr(inputs, "digest", lambda path: hashed.append(path.name))
    with pytest.raises(InputError, match="large.npy.*(200 MB|at most 12,000 rows)"):
        Study.from_file(study / "study.toml").run()
    assert "large.npy" not in hashed


def test_any_name_of_a_file_stays_one_text_cell_and_reaches_the_figures(study):
    name = 'a\r=1+1,"$x^$.csv'
    (study / "probes.csv").rename(study / name)
    edit(study / "study.toml", '"probes.csv"', '"a\\r=1+1,\\"$x^$.csv"')
    append(study / "study.toml", 'method = "gauss-newton"')
    cli("check", cwd=study)
    cli("run", cwd=study)
    with (study / "run/predictions.csv").open(newline="") as stream:
        rows = list(csv.reader(stream, quoting=csv.QUOTE_NONNUMERIC))
    assert [row[:3] for row in rows[1:]] == [["fitted", name, 2], ["fitted", name, 3]]

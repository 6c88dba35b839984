import csv
import os
import pty
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from benchmarks.common import edit
from benchmarks.examples import checksum
from benchmarks.quadrature import Channel
from dafoam_bc import InputError, Study
from dafoam_bc.commands.check import check
from dafoam_bc.foam.case.case import Case
from tests.helpers import PROGRAM, append, cli, summary


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    return folder, cli("demo", "channel", "--output", "run", cwd=folder)


def test_the_channel_demo_meets_the_papers_error_and_says_its_prior_is_narrow(demo):
    folder, output = demo
    result = summary(folder)
    assert result["errors"]["Ux"]["posterior"] < 0.02 < 0.03 < result["errors"]["Ux"]["baseline"]
    assert (result["status"], result["modes"], result["failed_solves"]) == ("finished", 9, 0)
    assert [warning["code"] for warning in result["warnings"]] == ["prior-too-narrow"]
    assert "The prior cannot reach the data" in output
    assert "Iteration 1: misfit" in output
    assert "\x1b" not in output
    assert "already finished" in cli("demo", "channel", "--output", "run", cwd=folder)


def test_the_run_folder_agrees_with_itself_and_with_the_exact_flow(demo, channel, foam):
    run, exact = demo[0] / "run", Channel(channel, channel.viscosity)
    prior, ensemble = np.load(run / "prior.npz"), np.load(run / "ensemble.npz")
    posterior = Case(run / "posterior", run, foam)
    nuts = channel.values("nut") * np.exp(
        prior["mean"] + ensemble["coefficients"] @ prior["modes"].T
    )
    flows = exact.velocity(nuts)
    assert posterior.values("nut") == pytest.approx(np.exp(np.log(nuts).mean(axis=0)), rel=1e-12)
    assert posterior.values("nutStd") == pytest.approx(nuts.std(axis=0, ddof=1), rel=1e-9)
    assert posterior.values("UMean")[:, 0] == pytest.approx(flows.mean(axis=0), abs=2e-4)
    assert posterior.values("UStd")[:, 0] == pytest.approx(flows.std(axis=0, ddof=1), abs=2e-4)
    # The solver's error stays under a quarter of the 0.1% sigma.
    assert ensemble["predictions"] == pytest.approx(flows @ exact.probes([0.1, 0.8]), rel=2.5e-4)


def test_plain_simplefoam_leaves_the_posterior_where_it_is(demo, foam, tmp_path):
    assert not any(path.is_symlink() for path in (demo[0] / "run/posterior").rglob("*"))
    shutil.copytree(demo[0] / "run/posterior", tmp_path / "moved")
    before = Case(demo[0] / "run/posterior", tmp_path, foam)
    foam.run(["simpleFoam"], tmp_path / "moved", "posterior")
    after = Case(tmp_path / "moved", tmp_path, foam)
    assert int(after.time.name) > int(before.time.name)
    assert (after.values("nut") == before.values("nut")).all()
    assert after.values("U") == pytest.approx(before.values("U"), abs=1e-4)


def test_init_writes_the_defaults_and_never_overwrites(study):
    assert "never overwritten" in cli(
        "init", "case", "--observations", "probes.csv", cwd=study, code=2
    )
    (study / "study.toml").unlink()
    (study / "probes.csv").rename(study / 'pro"bes.csv')
    cli("init", "case", "--observations", 'pro"bes.csv', cwd=study)
    assert {path.name for path in study.iterdir()} == {"case", 'pro"bes.csv', "study.toml"}
    output = cli("check", "study.toml", cwd=study)
    assert all(word in output for word in ("moved by", "Misfit", "Time", "Disk"))
    written = tomllib.loads((study / "study.toml").read_text())
    bare = {"case": "case", "output": "bare", "observations": {"file": 'pro"bes.csv'}}
    check(Study.from_dict(bare, study)._settings)
    assert written["output"] == "run"
    assert (
        np.load(study / "run/prior.npz")["modes"] == np.load(study / "bare/prior.npz")["modes"]
    ).all()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"case"', '"kase"', "kase is not an OpenFOAM case"),
        ("probes.csv", "absent.csv", "absent.csv cannot be read"),
        ("members", "membres", "unknown key 'inversion.membres'. Did you mean 'members'"),
        ("sigma = 0.4", "members = 4", "It belongs under \\[inversion\\]"),
        ("members = 6", "members = 1", "'inversion.members' is 1"),
        ("members = 6", 'method = "kalman"', "'enrml', 'esmda' or 'enkf'"),
        ("sigma = 0.4", "sigma = nan", "'prior.sigma' is nan"),
        ("sigma = 0.4", "sigma = 0,4", "not valid TOML.*line 5"),
        ('"run"', '"case/run"', "inside the case"),
        ('"run"', '"."', "already holds files"),
        (
            "[inversion]",
            "drop_outside = true\nconstants = { x = 7 }\n[inversion]",
            "outside the mesh",
        ),
        ("[inversion]", "scale = { Y = 1 }\n[inversion]", "Did you mean 'y'"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_left_behind(study, old, new, words):
    edit(study / "study.toml", old, new)
    before = checksum(study)
    with pytest.raises(InputError, match=words):
        Study.from_file(study / "study.toml").run()
    assert checksum(study) == before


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


@pytest.mark.parametrize(
    ("probes", "old", "new", "codes"),
    [
        ("0.5,1.0,0.001\n0.5,1.1,0.001", "", "", {"unfitted"}),
        ("0.1,0.86,0.004", "members = 6", 'members = 6\nmethod = "enkf"', {"collapsed"}),
        (
            "0.1,0.3,0.001\n0.8,1.4,0.001",
            "",
            "",
            {"prior-too-narrow", "solver-error", "unconverged"},
        ),
        ("0.1,0.86,0.1", "[prior]", '[prior]\nknown = "nut.csv"', {"runaway"}),
        ("0,0,0.01", "", "", {"insensitive"}),
    ],
)
def test_each_kind_of_trouble_is_put_into_words(study, probes, old, new, codes):
    (study / "nut.csv").write_text("y,nut\n0.95,2e-5")
    (study / "probes.csv").write_text("y,Ux,sigma\n" + probes)
    edit(study / "study.toml", old, new)
    assert codes <= {
        warning["code"] for warning in Study.from_file(study / "study.toml").run()["warnings"]
    }


def test_a_terminal_gets_a_bar_with_the_time_left(study):
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [*PROGRAM, "run"],
        cwd=study,
        stdout=theirs,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "120"},
    )
    os.close(theirs)
    shown = b""
    with pytest.raises(OSError):  # noqa: PT012
        while True:
            shown += os.read(ours, 4096)
    assert process.wait() == 0
    assert b"s left" in shown
    assert b"/6" in shown


def test_doctor_says_what_it_found_and_what_to_do(tmp_path):
    assert "OpenFOAM  found" in cli("doctor", cwd=tmp_path)
    assert "apt-get install openfoam" in cli(
        "doctor", cwd=tmp_path, code=1, env={"PATH": str(tmp_path)}
    )


def test_help_and_version_load_no_numerical_library():
    program = "import sys, dafoam_bc.cli.app; print(list({'numpy', 'pydantic'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
    assert cli("--version", cwd=".").startswith("dafoam-bc 0.")

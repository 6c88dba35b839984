import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import edit
from dafoam_bc.commands.suggest import Request, suggest
from dafoam_bc.config.loading import load_settings
from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.forward import plans
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from tests.helpers import cli, linearising, summary

pytestmark = pytest.mark.xdist_group("demo")


def spread_of_U(folder, foam):
    solved = Case(folder / "run/posterior", folder, foam)
    return np.sqrt(np.average((solved.values("UStd") ** 2).sum(1), weights=solved.mesh.volumes))


def test_suggested_probes_leave_the_uncertainty_that_was_promised(step_case, foam, tmp_path):
    assert "Next: dafoam-bc suggest" in cli("init", step_case.folder, cwd=tmp_path)
    assert "\n[wall]\nsigma = 0.2" in (tmp_path / "study.toml").read_text()
    assert "`file` is missing" in cli("run", cwd=tmp_path, code=2)
    output = cli(
        "suggest", "study.toml", "--count", 6, "--sigma", 0.01, "--output", "p.csv", cwd=tmp_path
    )
    assert "before any measurement" in output
    assert (tmp_path / "run/suggested.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "p.csv").read_text().startswith("x,y,z\n")
    places = np.loadtxt(tmp_path / "p.csv", delimiter=",", skiprows=1)
    promised = np.array(re.findall(r"(\S+) +\d+%$", output, re.M), float)
    assert len(places) == len(promised) == 6
    assert (np.diff(promised) < 0).all()

    read = [
        Prober(step_case).operator(Measurements.at(places, k))(step_case.flow) for k in ("Ux", "Uy")
    ]
    rows = np.column_stack([places, *read, np.full(6, 0.01)])
    np.savetxt(
        tmp_path / "probes.csv", rows, delimiter=",", header="x,y,z,Ux,Uy,sigma", comments=""
    )
    edit(tmp_path / "study.toml", '# file = "probes.csv"', 'file = "probes.csv"')
    # The promise is for the stated scales, which values that match the baseline would lower.
    edit(tmp_path / "study.toml", "learn_scales = true", "learn_scales = false")
    cli("run", cwd=tmp_path, draws=False)
    assert spread_of_U(tmp_path, foam) == pytest.approx(promised[-1], rel=0.03)


def test_after_a_run_probes_aimed_at_a_quantity_start_from_its_error_bar(step, tmp_path):
    shutil.copytree(step[0] / "run", run := tmp_path / "run", symlinks=True)
    settings, before = load_settings(run / "study.toml"), (run / "summary.json").read_bytes()
    request = Request(count=2, quantity="reattachment", region=(4, 0, 0, 12, 3, 0), kinds=["Ux"])
    found = suggest(settings, request, tmp_path / "places.csv")
    known = summary(tmp_path)["quantities"]["reattachment"]
    assert found.spreads[0] == pytest.approx(known["std"], rel=0.15)
    assert (found.points[:, 0] >= 4).all()
    assert found.points[0, 1] < 0.5  # in the bubble, or under its end
    assert (run / "summary.json").read_bytes() == before
    assert "already finished" in cli("run", cwd=run, draws=False)


@pytest.mark.slow
def test_a_few_directions_give_what_all_the_coefficients_give(step_case, tmp_path, monkeypatch):
    cli("init", step_case.folder, cwd=tmp_path)
    settings = load_settings(tmp_path / "study.toml", needs_measurements=False)
    request, found = Request(count=4, quantity="pressure drop", region=(0, 0, 0, 9, 1, 0)), []
    for count in (100_000, 64):
        monkeypatch.setattr(plans, "DIRECT", replace(plans.DIRECT, design_directions=count))
        found.append(suggest(settings, request, tmp_path / "places.csv").spreads)
    assert found[1] == pytest.approx(found[0], rel=0.05)
    assert found[0][-1] < 0.8 * found[0][0]


def test_a_case_that_cannot_be_linearised_gets_much_the_same_from_an_ensemble(study, foam):
    edit(study / "study.toml", "members = 6", "members = 16")
    (study / "ports.csv").write_text("y\n0.02\n0.3\n0.6\n0.95\n")
    flags = "suggest", "--count", 2, "--sigma", 0.001, "--allowed", "ports.csv"

    def spread(output):
        return float(re.search(r"is (\S+)\.\n", output)[1])

    linear, places = cli(*flags, cwd=study), (study / "places.csv").read_text()
    assert set(np.loadtxt(study / "places.csv", delimiter=",", skiprows=1)[:, 1]) < {
        0.02,
        0.3,
        0.6,
        0.95,
    }
    path = next(study.glob("case/*/fvOptions"))
    path.write_text(path.read_text() + "drive { timeStart 0; duration 20000; }")  # ends too soon
    solved = cli(*flags, cwd=study)
    assert "solving 16 members" in solved
    assert spread(solved) == pytest.approx(spread(linear), rel=0.3)
    assert (study / "places.csv").read_text().split()[:2] == places.split()[:2]
    cli("run", cwd=study, draws=False)
    stored = cli(*flags, cwd=study)
    assert "solving" not in stored
    assert spread(stored) == pytest.approx(spread_of_U(study, foam), rel=0.02)


@pytest.mark.parametrize(
    ("keys", "output", "words"),
    [
        ({"count": 0}, "p.csv", "--count is 0"),
        ({"sigma": float("nan")}, "p.csv", "--sigma is nan"),
        ({"kinds": ["p"]}, "p.csv", "--component is 'p'"),
        ({"quantity": "drag"}, "p.csv", "no quantity 'drag'"),
        ({"clearance": 5}, "p.csv", "Only 0 places"),
        ({}, "probes.csv", "would be lost"),
        ({}, "case/p.csv", "never written to"),
        ({}, "no/p.csv", "does not exist"),
    ],
)
def test_bad_flags_are_refused_and_nothing_is_lost(study, keys, output, words):
    before = (linearising(study) / "probes.csv").read_text()
    with pytest.raises(InputError, match=words):
        suggest(load_settings(study / "study.toml"), Request(**{"count": 2} | keys), study / output)
    assert (study / "probes.csv").read_text() == before
    assert not list(study.rglob("p.csv"))

import json
import re
import shutil
import signal
import tomllib

import pytest

from dafoam_bc import Study
from dafoam_bc.commands.check import check
from tests.helpers import append, cli, processes_in, start


def test_init_writes_its_proposals_and_never_overwrites(study):
    assert "never overwritten" in cli(
        "init", "case", "--observations", "probes.csv", cwd=study, code=2
    )
    (study / "study.toml").unlink()
    (study / "probes.csv").rename(study / 'pro"bes.csv')
    cli("init", "case", "--observations", 'pro"bes.csv', cwd=study)
    assert {path.name for path in study.iterdir()} == {"case", 'pro"bes.csv', "study.toml"}
    output = cli("check", "study.toml", cwd=study)
    assert all(word in output for word in ("moved by", "Misfit", "Time", "Disk"))
    assert re.search(r"Time +gauss-newton: .* GB .*\n +Instead +enrml: .* GB ", output)
    written = tomllib.loads((study / "study.toml").read_text())
    assert (written["output"], written["inversion"]["method"]) == ("run", "gauss-newton")
    assert written["inversion"]["learn_scales"] and written["inversion"]["robust"]
    prior = {"kernel": "local", "sigma": 0.5, "common_sigma": 0.25, "boundaries": {}}
    assert written["prior"] == prior
    assert written["discrepancy"] == {"sigma": 0.15} and "turbulence" not in written
    assert not json.loads((study / "run/prior.json").read_text())["warnings"]
    assert written["observations"]["mesh_error"] == 0.3 and "wall" not in written
    assert (written["stress"], written["inflow"]) == ({"sigma": 0.2}, {"speed_sigma": 0.05})


def test_a_case_with_a_source_that_cannot_be_held_gets_the_ensemble_and_the_reason(study):
    (study / "study.toml").unlink()
    (study / "case").rename(study / "odd\ncase")
    append(study / "odd\ncase/constant/fvOptions", "drive { timeStart 0; duration 9000; }")
    reason = "constant/fvOptions: drive cannot be linearised: it acts only for a while"
    assert reason in cli("init", "odd\ncase", "--observations", "probes.csv", cwd=study)
    text = (study / "study.toml").read_text()
    assert reason in text and tomllib.loads(text)["inversion"]["method"] == "enrml"
    assert reason in cli("check", cwd=study)
    bare = {"case": "odd\ncase", "output": "bare", "observations": {"file": "probes.csv"}}
    check(Study.from_dict(bare, study)._settings)
    ours, default = (
        json.loads((study / f"{run}/prior.json").read_text()) for run in ("run", "bare")
    )
    assert ours["length_scales"] == default["length_scales"] and ours["wall_layer"] > 0
    assert (default["sigma"], default["wall_layer"]) == (1, None)

    (study / "study.toml").write_text(text.replace('method = "enrml"', 'method = "gauss-newton"'))
    for command in ("check", "run"):
        output = cli(command, cwd=study, code=2)
        assert reason in output and 'Set inversion.method = "enrml"' in output


def test_check_says_beforehand_that_members_are_too_few(study):
    assert "too few" not in cli("check", cwd=study)
    (study / "probes.csv").write_text("y,Ux\n" + "".join(f"{y / 20},1\n" for y in range(1, 20)))
    append(study / "study.toml", "[stress]")
    shutil.rmtree(study / "run")
    assert "6 members are too few for 12 modes and 19 measured values" in cli("check", cwd=study)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_init_tells_how_its_solve_goes_and_leaves_nothing_when_stopped(study, number):
    (study / "study.toml").unlink()
    shutil.rmtree(study / "case/5000")
    append(study / "case/system/controlDict", "endTime 10000000;")
    process = start("init", "case", "--observations", "probes.csv", cwd=study)
    assert "is unsolved" in process.stdout.readline()
    assert re.match(r"Step [\d,]+ of at most 10,000,000", process.stdout.readline())
    process.send_signal(number)
    assert process.communicate(timeout=60)[0] == "error: Stopped. Nothing was written.\n"
    assert {path.name for path in study.iterdir()} == {"case", "probes.csv"}
    assert not processes_in(study)

import tomllib

import numpy as np

from dafoam_bc import Study
from dafoam_bc.commands.check import check
from tests.helpers import cli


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

import json

import numpy as np
import pytest

from benchmarks.common import edit
from dafoam_bc.foam.io.fields import Field
from tests.helpers import cli


def test_the_prior_command_reports_each_patch_and_writes_fields_and_figures(study):
    output = cli("prior", cwd=study)
    assert "bottomWall  fixed" in output
    assert "patch type symmetryPlane" in output
    stored, record = (
        np.load(study / "run/prior.npz"),
        json.loads((study / "run/prior.json").read_text()),
    )
    assert stored["modes"].shape == (90, record["modes"])
    assert Field.read(study / "run/prior/0/mode1").internal(90) == pytest.approx(
        stored["modes"][:, 0]
    )
    assert (study / "run/prior/samples.png").stat().st_size > 5000


def test_the_local_prior_shows_correlations_in_place_of_modes(study):
    edit(study / "study.toml", "length_scales = 0.25", 'kernel = "local"')
    assert "The local prior has 90 coefficients" in cli("prior", cwd=study)
    assert Field.read(study / "run/prior/0/correlation1").internal(90).max() > 0.9
    assert (study / "run/prior/correlations.png").stat().st_size > 5000

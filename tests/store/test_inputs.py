import json

import numpy as np
import pytest

from dafoam_bc.config.loading import load_settings
from dafoam_bc.errors import Faults
from dafoam_bc.files import write_arrays, write_json
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.store.inputs import adopt, inputs_of


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize("started", [False, True])
def test_an_earlier_versions_set_up_is_made_anew_unless_its_run_has_started(study, is_old, started):
    settings, folder = load_settings(study / "study.toml"), RunFolder(study / "run")
    inputs = inputs_of(settings, Faults())
    before = json.loads(json.dumps(inputs))
    if is_old:
        del before["observations"]["mesh_error"], before["observations"]["where"]
    folder.path.mkdir()
    write_json(folder / "inputs.json", before)
    write_arrays(folder / "prior.npz", {"mean": np.zeros(1)})
    if started:
        (folder / "state.npz").touch()
    adopt(folder, settings, inputs)
    assert (folder / "prior.npz").exists() == (started or not is_old)

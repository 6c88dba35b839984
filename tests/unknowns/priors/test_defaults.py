import shutil

import numpy as np
import pytest

from dafoam_bc.foam.case.case import Case
from dafoam_bc.unknowns.priors.defaults import propose


def test_proposed_lengths_follow_the_cases_units(hills, foam, tmp_path):
    shutil.copytree(hills.folder, tmp_path / "c")
    foam.run(["transformPoints", "-scale", "(0.001 0.001 0.001)"], tmp_path / "c", "")
    small = propose(Case(tmp_path / "c", tmp_path / "c", foam))
    assert 1000 * np.array(small.length_scales) == pytest.approx(propose(hills).length_scales)

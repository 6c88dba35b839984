import re

import numpy as np
import pytest

from benchmarks.common import edit
from dafoam_bc.coarse.likeness import check_likeness
from dafoam_bc.errors import InputError
from tests.helpers import CUBE, block_case, cube_patches

pytestmark = pytest.mark.xdist_group("coarse likeness")
WEDGED = CUBE * np.where(CUBE[:, :1] == 1, [1, 0.5, 1], 1)
"""It fills the cube's box, but narrows along x."""


def duct(folder, foam, cells="4 4 4", corners=CUBE, speed=1, side="noSlip", rename=None):
    patches = cube_patches(x="patch")
    inlet = {"type": "fixedValue", "value": f"uniform ({speed} 0 0)"}
    conditions = {"U": {"x0": inlet, "y0": {"type": side}}}
    if rename:
        patches[rename[1]] = patches.pop(rename[0])
    return block_case(folder, foam, corners, cells, patches, conditions=conditions)


@pytest.fixture(scope="module")
def fine(foam, tmp_path_factory):
    return duct(tmp_path_factory.mktemp("ducts") / "fine", foam, "7 9 8")


def test_a_coarse_mesh_may_miss_a_wall_a_little_and_name_it_otherwise(fine, foam, tmp_path):
    coarse = duct(tmp_path / "coarse", foam, corners=CUBE * [1, 0.97, 1], rename=("z1", "lid"))
    assert check_likeness(fine, coarse) is None
    with pytest.raises(InputError, match="it has 504 cells, and the fine case only 64"):
        check_likeness(coarse, fine)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"corners": CUBE * [1, 1.1, 1]}, re.escape("to (1, 1.1, 1), and the fine case (0, 0, 0)")),
        ({"corners": WEDGED, "cells": "7 7 7"}, "The fine case has no boundary near"),
        ({"speed": 1.1}, re.escape("velocity on 'x0' is (1.1, 0, 0), and the fine case's (1, 0")),
        ({"side": "slip"}, "U is slip on 'y0', and noSlip in the fine case"),
        ({"rename": ("x1", "out")}, "lacks the patch 'x1'(.|\n)*has a patch 'out'"),
    ],
)
def test_another_flow_is_refused_with_its_difference(fine, foam, tmp_path, changes, fault):
    with pytest.raises(InputError, match=fault) as refusal:
        check_likeness(fine, duct(tmp_path / "coarse", foam, **changes))
    assert str(tmp_path / "coarse") in str(refusal.value)
    assert "change nothing but its mesh" in str(refusal.value)


def test_another_fluid_and_another_model_are_refused_together(fine, foam, tmp_path):
    coarse = duct(tmp_path / "coarse", foam)
    edit(tmp_path / "coarse/constant/turbulenceProperties", fine.model, "kEpsilon")
    path = tmp_path / "coarse/constant/transportProperties"
    path.write_text(path.read_text() + "\nnu 0.5;\n")
    with pytest.raises(InputError, match=r"model is kEpsilon(.|\n)*its nu is 0\.5"):
        check_likeness(fine, coarse)

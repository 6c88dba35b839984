"""A duct, 3 m by 0.5 m with made-up fields, and short ways to read a file into it."""

import pytest

from tests.helpers import CUBE, block_case, cube_patches
from tests.measured.test_loading import load

SPEED = "\n[reference]\nspeed = 2"
"""So that Cp and Cf are multiplied by 2."""


def duct_case(folder, foam, z="empty"):
    patches = cube_patches(x="patch", z=z)
    walls = {name: {"type": "noSlip"} for name, (kind, _) in patches.items() if "wall" in kind}
    cells = "12 5 1" if z == "empty" else "12 5 3"
    corners = CUBE * [3, 0.5, 0.1]
    return block_case(folder, foam, corners, cells, patches, conditions={"U": walls})


def values(measured, kind):
    return pytest.approx(measured.values[measured.kinds == kind].tolist(), abs=1e-9)


def by_kind(measured):
    return {str(kind): values(measured, kind) for kind in measured.kinds}


@pytest.fixture(scope="session")
def duct(foam, tmp_path_factory):
    return duct_case(tmp_path_factory.mktemp("duct") / "case", foam)


@pytest.fixture
def in_duct(duct, tmp_path, caplog):
    """Reads text, with a study's keys for it, as measurements in the duct."""
    caplog.set_level("INFO")
    return lambda text, keys="", name="p.dat": load(duct, tmp_path / name, keys, text).measured

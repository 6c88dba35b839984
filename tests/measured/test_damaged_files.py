"""However a text file is damaged, it is read or refused with a message."""

import re
from contextlib import suppress

import numpy as np
import pytest

from dafoam_bc import InputError
from tests.measured.test_loading import FILES
from tests.measured.test_one_flow import ONE_FLOW, SEVERAL
from tests.observations.ducts import SPEED

SAMPLES = [path.read_text() for path in sorted(FILES.iterdir()) if path.suffix != ".vtk"]
SAMPLES += [*SEVERAL[::4], *ONE_FLOW[::2]]
WORDS = ["", "nan", "0", "-1e99", "1e999", "Average", "alpha=4", "Re", "x", "UMean", "mask", '"']
WORDS += [
    "#",
    "\n",
    "\n\n",
    "direction",
    "wind speed",
    "-----",
    "\nzone\n",
    "2",
    "u at x 1",
    "[mm]",
]
KEYS = ["", "", "", "where = { alpha = 4 }", 'zones = "*"', "columns = { y = 1, Ux = 2 }"]
KEYS += ["snapshots = true", "north = [1, 0, 0]"]


def damaged(text, rng):
    for _ in range(rng.integers(1, 4)):
        by_line = rng.random() < 0.4
        pieces = text.splitlines(keepends=True) if by_line else re.split(r"([\s,;]+)", text)
        if not pieces:
            break
        place = rng.integers(len(pieces))
        pieces[place] = rng.choice([rng.choice(WORDS), rng.choice(pieces), ""])
        text = "".join(pieces)
    return text


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(3))
def test_no_damage_gives_a_traceback_or_a_value_that_is_no_number(in_duct, seed):
    rng = np.random.default_rng(seed)
    read = 0
    for text in SAMPLES:
        keys = f"{rng.choice(KEYS)}\ndrop_outside = true{SPEED}"
        with suppress(InputError):
            measured = in_duct(damaged(text, rng), keys)
            assert np.isfinite([*measured.points.T, measured.values, measured.sigma]).all()
            read += 1
    assert read

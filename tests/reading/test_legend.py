"""Units that stand beside the header, and not in it."""

import pytest

from dafoam_bc import InputError
from tests.reading.test_extraction import read

IN_MM = "x y u\n1500 400 2\n"
IN_M = "x y u\n1.5 0.4 2\n"
NUMBERED = {"columns": {"y": 1, "Ux": 2}, "constants": {"x": 1.5}}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("# x: from the inlet [mm]\n# y: height (mm)\n# u: velocity along x [m/s]\n" + IN_MM, {}),
        ("# x, y in mm; u in m/s\n" + IN_MM, {}),
        ("x and y are in millimetres.\n" + IN_MM, {}),
        ("% All coordinates in mm, velocities in cm/s\n" + IN_MM.replace(" 2", " 200"), {}),
        ("# Units: mm, m/s\n" + IN_MM, {}),
        ("# X = distance in the duct, in mm\n# Y = height, mm\n" + IN_MM, {}),
        ("# x: from the inlet [mm]\n" + IN_M, {"scale": {"x": 1}}),
        ("# x: from the step (H = 12.7 mm)\n# y: at x = 30 (mm)\n" + IN_M, {}),
        ("# Dimensions in mm: 3000 by 500\n# y is divided by H, in mm\n" + IN_M, {}),
        ("x y [mm] u\n1.5 400 2\n", {}),
        ("# x, y in mm\ny u\n400 2\n", {"constants": {"x": 1.5}}),
        ("y (mm)  u (m/s)  2 points\n400 2\n", {"constants": {"x": 1.5}}),
        ("y (mm)  u (m/s)  2 points\n400 2\n", NUMBERED),
        ("# run 3: height (mm) and vel (cm/s), as logged\n400 200\n", NUMBERED),
        ("# data y (mm) u (cm/s) rms (cm/s)\n400 200\n", NUMBERED),
        ("# Column 1: height [mm]\n# Column 2: velocity [m/s]\n400 2\n", NUMBERED),
    ],
)
def test_each_gives_the_same_point_in_metres(tmp_path, text, keys):
    measured = read(tmp_path / "p.dat", text, **keys)
    assert (*measured.points[0, :2], *measured.values) == pytest.approx((1.5, 0.4, 2))


def test_a_legend_with_two_units_or_pixels_is_refused(tmp_path):
    with pytest.raises(InputError, match="in mm and in cm"):
        read(tmp_path / "p.dat", "# x in mm\n# x: position [cm]\n" + IN_MM)
    with pytest.raises(InputError, match="'px' cannot be converted"):
        read(tmp_path / "p.dat", "# x, y in px\n" + IN_MM)

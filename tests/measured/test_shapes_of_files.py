"""Small files in the shapes that real ones have, and others of their kinds."""

import shutil

import numpy as np
import pytest

from dafoam_bc import InputError
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.observations.profiles import profile_numbers
from dafoam_bc.verdict.plausibility import doubts
from tests.helpers import cli
from tests.measured.test_loading import FILES, load
from tests.observations.ducts import SPEED, by_kind, values

FOUR = [1.9, 2.09, 1.8, 2.17]
SIX = [*FOUR, 1.97, 2.04]
PLACES = np.array([[1.1, 0.06], [1.1, 0.25], [2.2, 0.06], [2.2, 0.25], [2.7, 0.4], [2.7, 0.12]])
BEARINGS = np.radians(np.arange(268, 274))
RIGHT = {
    "paraview_U_and_UMean.csv": ({"Ux": SIX, "Uy": [0] * 6, "Uz": [0] * 6}, "The means are used"),
    "average_row.csv": ({"Ux": FOUR}, "Left out 1 row labelled 'Average' (6)"),
    "prose_between_blocks.dat": ({"Ux": FOUR}, "'Camera window: upstream', 'Camera window: down"),
    "named_blocks.txt": ({"Ux": FOUR}, '"profile-u-at-x 1.1", "profile-u-at-x 2.2"'),
    "y_twice.csv": ({"Ux": FOUR[:3]}, "not used: Y/delta"),
    "mast.csv": (
        {"Ux": list(-np.sin(BEARINGS) * SIX), "Uy": list(-np.cos(BEARINGS) * SIX)},
        "north along +y and east along +x",
    ),
    "velocity_ijk.csv": ({"Ux": SIX, "Uy": [0.01] * 6}, ""),
    "legacy.vtk": ({"Ux": SIX, "Uy": [0] * 6, "Uz": [0] * 6}, ""),
}


@pytest.mark.parametrize("name", RIGHT)
def test_each_sample_gives_its_values_at_its_points(in_duct, name, caplog):
    expected, said = RIGHT[name]
    measured = in_duct(None, name=FILES / name)
    assert by_kind(measured) == expected
    points = measured.points[measured.kinds == "Ux", :2]
    assert points == pytest.approx(PLACES[: len(points)])
    assert said in caplog.text and "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mask_one_is_good.csv", "the good rows or the bad"),
        ("two_conditions.dat", 'the zones "alpha=0", "alpha=8".*zones = "alpha=0"'),
        ("matrix.csv", "seems to be a grid.*a row for each point"),
    ],
)
def test_each_sample_that_cannot_be_fitted_as_it_is_says_why(in_duct, name, message):
    with pytest.raises(InputError, match=message):
        in_duct(None, SPEED, FILES / name)


def test_a_last_row_that_is_the_others_mean_is_warned_of_under_any_label(in_duct, caplog):
    assert len(in_duct((FILES / "average_row.csv").read_text().replace("Average", "平均"))) == 5
    assert "Row 6 is the mean of the rows above it" in caplog.text


def test_the_samples_that_take_a_key_or_a_reference(in_duct):
    good = in_duct(None, 'columns = { valid = "mask" }', FILES / "mask_one_is_good.csv")
    assert len(good) == 24 and good.values.min() > 2
    chosen = in_duct(None, 'zones = "alpha=8"' + SPEED, FILES / "two_conditions.dat")
    assert by_kind(chosen) == {"p_wall": [0.142, 0.11, 0.072, 0.03]}
    friction = in_duct(None, SPEED, FILES / "legend_units.dat")
    assert friction.points[:, 0] == pytest.approx([0.8, 1.6, 2.4])
    assert by_kind(friction) == {"tau_x": [0.0102, 0.0094, 0.009]}
    text = (FILES / "trailing_nul.dat").read_text().rstrip("\0")
    assert values(in_duct(None, name=FILES / "trailing_nul.dat"), "Ux") == [*in_duct(text).values]


@pytest.mark.parametrize("sigma", ["", 'ignore = "sigma"\nfull_scale_error = 0.015'])
def test_a_small_component_with_its_sign_reversed_is_named(step_case, sigma):
    def said(keys):
        probes = load(step_case, FILES / "v_sign_flipped.csv", f"{keys}\n{sigma}")
        return [each.text for each in doubts(probes, Prober(step_case))]

    (doubt,) = said("mesh_error = 0.3")
    assert "Uy is" in doubt and "Its sign seems reversed" in doubt
    assert said("scale = { Uy = -1 }") == []


def test_init_writes_where_north_is_and_check_lists_the_zones(study):
    (study / "study.toml").unlink()
    (study / "mast.csv").write_text("y,speed,direction\n0.1,0.86,270\n0.8,1.1,W\n")
    shutil.copyfile(study / "mast.csv", study / "copy.csv")
    files = ["--observations", "mast.csv", "--observations", "copy.csv"]
    assert "north along +y" in cli("init", "case", *files, cwd=study)
    assert "north = [0, 1, 0]" in (study / "study.toml").read_text()
    output = cli("check", cwd=study)
    assert "4 measured values" in output and "speed and direction" in output
    assert "Left out 2 rows with values that were given before" in output
    shutil.copyfile(FILES / "two_conditions.dat", study / "mast.csv")
    (study / "study.toml").write_text((study / "study.toml").read_text() + SPEED)
    assert '"alpha=0", "alpha=8"' in cli("check", cwd=study, code=2)


@pytest.mark.parametrize("jitter", [1e-4, 1e-3, 4e-3])
@pytest.mark.parametrize("seed", range(3))
def test_a_traverse_whose_position_jitters_is_one_profile(jitter, seed):
    x = np.repeat([1.1, 1.3], 20) + jitter * np.random.default_rng(seed).integers(-1, 2, 40)
    y = np.tile(np.geomspace(0.002, 0.45, 20), 2)
    for count in (20, 40):
        probes = Measurements.at(np.column_stack([x, y, 0 * x])[:count], "Ux")
        assert profile_numbers(probes).tolist() == ([0] * 20 + [1] * 20)[:count]


@pytest.mark.parametrize("stagger", [0, 0.01])
def test_two_rakes_close_together_stay_two_profiles(stagger):
    x = np.linspace(0, 2, 9)
    points = np.column_stack([[*x, *(x + stagger)], np.repeat([0.002, 0.02], 9), np.zeros(18)])
    assert profile_numbers(Measurements.at(points, "Ux")).tolist() == [0] * 9 + [1] * 9

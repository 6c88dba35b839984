"""Small files in the shapes that real ones have, and others of their kinds."""

import re
import shutil

import h5py
import numpy as np
import pytest
from scipy.io import savemat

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
    "paraview_U_and_UMean.csv": ({"Ux": SIX, "Uy": [0] * 6}, "The means are used"),
    "average_row.csv": ({"Ux": FOUR}, "Left out 1 row labelled 'Average' (6)"),
    "prose_between_blocks.dat": ({"Ux": FOUR}, "'Camera window: upstream', 'Camera window: down"),
    "named_blocks.txt": ({"Ux": FOUR}, '"profile-u-at-x 1.1", "profile-u-at-x 2.2"'),
    "y_twice.csv": ({"Ux": FOUR[:3]}, "not used: Y/delta"),
    "mast.csv": (
        {"Ux": list(-np.sin(BEARINGS) * SIX), "Uy": list(-np.cos(BEARINGS) * SIX)},
        "north along +y and east along +x",
    ),
    "velocity_ijk.csv": ({"Ux": SIX, "Uy": [0.01] * 6}, ""),
    "legacy.vtk": ({"Ux": SIX, "Uy": [0] * 6}, ""),
}


@pytest.mark.parametrize("name", RIGHT)
def test_each_sample_gives_its_values_at_its_points(in_duct, name, caplog):
    expected, said = RIGHT[name]
    measured = in_duct(None, name=FILES / name)
    assert by_kind(measured) == expected
    points = measured.points[measured.kinds == "Ux", :2]
    assert points == pytest.approx(PLACES[: len(points)])
    warnings = [each.message for each in caplog.records if each.levelname == "WARNING"]
    assert said in caplog.text and all("is assumed to be" in each for each in warnings)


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
    assert "delete the `read` lines" in cli("check", cwd=study, code=2)
    unread = re.sub(r"(?m)^read\..*", "", (study / "study.toml").read_text())
    (study / "study.toml").write_text(unread + SPEED)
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


def test_a_rotors_power_coefficient_is_no_pressure_unless_the_study_says_so(in_duct, caplog):
    text = (FILES / "rig_power_coefficient.csv").read_text()
    for each in (text, text.replace("mean_", "").replace("cp", "C_P")):
        caplog.clear()
        assert in_duct(each, SPEED).kinds.tolist() == ["Ux", "Uy"] * 10
        assert "may be a power coefficient, and is not fitted" in caplog.text
    caplog.clear()
    lines = 'read.Ux.column = "mean_u"\nread.Uy.column = "mean_v"\n'
    assert len(in_duct(text, lines + SPEED)) == 20 and "power coefficient" in caplog.text
    caplog.clear()
    assert len(in_duct(text, lines + 'read.Cp.column = "mean_cp"' + SPEED)) == 30
    assert "power coefficient" not in caplog.text


@pytest.mark.parametrize(
    "header",
    [
        "%Room Temperature [K],Traverse Axis 1 [m],Traverse Axis 2 [m],Scanner Channel 4 [Pa]",
        "Logger 7\nRoom,Axis A,Axis B,Channel\nK,m,m,Pa",
        "%Room [K],x [m],Axis B [m],Channel [Pa]\n%rig 4\n%logger 7",
    ],
)
def test_columns_that_are_chosen_by_number_keep_the_units_of_unknown_headings(in_duct, header):
    text = header + "\n" + (FILES / "logger_units_by_number.csv").read_text().split("\n", 1)[1]
    with pytest.raises(InputError, match="too few of the headings .'Room.* are known"):
        in_duct(text)
    taps = in_duct(text, "columns = { x = 2, y = 3, p_wall = 4 }\ndensity = 1.2").values
    assert (taps.min(), taps.max()) == pytest.approx((0.0125, 0.1144), abs=5e-5)


@pytest.mark.parametrize("keys", ["", "columns = { x = 1, y = 2, Ux = 3, Uy = 4 }"])
@pytest.mark.parametrize("units", [r"^$", r" \[.*?\]"])
def test_headings_of_several_words_between_spaces(in_duct, keys, units):
    measured = in_duct(re.sub(units, "", (FILES / "piv_spaces.txt").read_text()), keys)
    speeds = measured.values[measured.kinds == "Ux"]
    assert (len(speeds), speeds.min(), speeds.max()) == pytest.approx((12, 2.009, 2.051), abs=6e-4)


def test_instants_at_stations_that_jitter_are_averaged_or_asked_about(in_duct):
    path = FILES / "traverse_encoder_jitter.csv"
    means = in_duct(None, "snapshots = true", path)
    assert means.values == pytest.approx([2.006, 2.015, 2.032, 1.998, 2.037], abs=6e-4)
    assert means.sigma == pytest.approx([0.013] * 5, abs=0.002)
    with pytest.raises(InputError, match="at 5 of its points.*set snapshots = true"):
        in_duct(None, "", path)


def test_each_nested_group_has_the_coordinates_that_are_nearest_to_it(in_duct, tmp_path):
    with h5py.File(tmp_path / "p.h5", "w") as file:
        for name, start, speed in (("near", 0.5, 2.0), ("wake", 2.0, 2.05)):
            file[f"{name}/x"], file[f"{name}/y"] = start + 0.2 * np.arange(4), [0.15, 0.25, 0.35]
            file[f"{name}/mean/u"] = np.full((3, 4), speed)
    near = in_duct(None, 'zones = "near*"', "p.h5")
    assert np.unique(near.points[:, 0]) == pytest.approx([0.5, 0.7, 0.9, 1.1])
    both = in_duct(None, "", "p.h5")
    speeds = both[both.kinds == "Ux"]
    assert len(speeds) == 24 and ((speeds.points[:, 0] > 1.5) == (speeds.values > 2.04)).all()


@pytest.mark.parametrize("link", ["soft", "hard", "group", "none"])
def test_coordinates_may_be_hdf5_links_and_are_not_guessed_between(in_duct, tmp_path, link):
    with h5py.File(tmp_path / "p.h5", "w") as file:
        for name, x in (("a", 1.0), ("b", 2.0)):
            file[f"grids/{name}/x"], file[f"grids/{name}/y"] = [x, x], [0.1, 0.2]
            file[f"{name}/u"] = [x, x]
            if link == "group":
                file[f"{name}/grid"] = h5py.SoftLink(f"/grids/{name}")
            for axis in "xy" if link in ("soft", "hard") else "":
                target = f"/grids/{name}/{axis}"
                file[f"{name}/{axis}"] = h5py.SoftLink(target) if link == "soft" else file[target]
        file["a/loop"] = h5py.SoftLink("/a")
        file["a/z"] = h5py.SoftLink("/nowhere")
    if link == "none":
        with pytest.raises(InputError, match="both grids/./x and grids/./x could go with a"):
            in_duct(None, "", "p.h5")
    else:
        measured = in_duct(None, "", "p.h5")
        assert measured.points[:, 0].tolist() == measured.values.tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize("field", ["velocity_vectors", "result"])
def test_a_vtk_files_one_vector_field_is_the_velocity_with_its_uncertainty(in_duct, field, caplog):
    measured = in_duct((FILES / "piv_plane.vtk").read_text().replace("velocity_vectors", field))
    assert measured.kinds.tolist() == ["Ux", "Uy"] * 12
    assert measured.sigma == pytest.approx([0.06] * 24)
    assert f"'{field}_x' is assumed to be Ux" in caplog.text


def test_an_uncertainty_map_is_used_in_tecplot_and_matlab_too(in_duct, tmp_path):
    text = 'VARIABLES = "x" "y" "u" "uncertainty_map"\nZONE I=2\n1 0.1 2 0.06\n1 0.2 2.1 0.05\n'
    arrays = {"x": [1, 1], "y": [0.1, 0.2], "u": [2, 2.1], "uncertainty_map": [0.06, 0.05]}
    savemat(tmp_path / "p.mat", arrays)
    assert in_duct(text).sigma.tolist() == in_duct(None, "", "p.mat").sigma.tolist() == [0.06, 0.05]

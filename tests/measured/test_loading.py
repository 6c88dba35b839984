"""Files as instruments and archives write them, read into a case as a study does."""

import logging
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from dafoam_bc import InputError
from dafoam_bc.config.loading import settings_from
from dafoam_bc.inversion.correlation import correlation
from dafoam_bc.measured.reader import Reader
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from tests.helpers import append

FILES = Path(__file__).parent / "files"
TWO = [(0.2, "Ux", 0.91), (0.2, "Uy", 0), (0.6, "Ux", 1.09), (0.6, "Uy", 0)]
TILTED = [(0.2, "Ux", 0.91), (0.2, "Uy", 0.001), (0.6, "Ux", 1.09), (0.6, "Uy", 0.002)]
RIGHT = {
    "openpiv.txt": ("", TWO, "1 row marked by 'flags' (3); 1 row marked by 'mask' (5)"),
    "davis8.txt": (
        "",
        [(9e-4, "Ux", 0.031), (9e-4, "Uy", 0), (3e-4, "Ux", 0.011), (3e-4, "Uy", 1e-4)],
        "1 row with a zero vector (3)",
    ),
    "insight.vec": ("", TILTED, "1 row marked by 'CHC' (3)"),
    "dantec.csv": ("", TWO, "1 row marked by 'Status' (8)"),
    "tecplot_zones.dat": (
        "",
        [*TILTED, (0.2, "Ux", 0.92), (0.2, "Uy", 0.001), (0.6, "Ux", 1.08), (0.6, "Uy", 0.002)],
        "",
    ),
    "tecplot_spaced.dat": (
        "",
        [(0.2, "Ux", 0.91), (0.2, "Uy", 0.011), (0.3, "Ux", 0.97), (0.3, "Uy", 0.012)],
        "not used: uu, vv, uv",
    ),
    "labelled_header.dat": (
        "",
        [(0.1, "Ux", 0.8), (0.1, "Uy", 0.011), (0.2, "Ux", 0.91), (0.2, "Uy", 0.012)],
        "",
    ),
    "dashed_header.dat": (
        'columns = { tau_x = "c_f" }\nconstants = { y = 0 }\nscale = { tau_x = 0.5 }',
        [(0, "tau_x", 0.00355), (0, "tau_x", 0.0035)],
        "",
    ),
    "comment_with_equals.dat": (
        "columns = { y = 1, Ux = 2, Uy = 3 }\nscale = { y = 1, Ux = 1, Uy = 1 }",
        TILTED,
        "",
    ),
    "wall_units.dat": (
        'scale = { y = 1, Ux = 0.06 }\nignore = ["W", "P"]',
        [(0.2, "Ux", 0.912), (0.6, "Ux", 1.092)],
        "",
    ),
    "fill_values.csv": ("", [(0.2, "Ux", 0.91)], "2 rows with a fill value (3, 4)"),
    "sigma_percent.csv": ("", TWO[::2], ""),
    "units_twice.csv": ("", TWO[:1], ""),
}


def load(case, path, keys="", content=None):
    if content is not None:
        path.write_text(content)
    table = tomllib.loads(f'case = "c"\noutput = "o"\n[observations]\nfile = "{path}"\n{keys}')
    return Reader(settings_from(table, path.parent, "study")).probes(Prober(case))


def triples(measured):
    return [
        (pytest.approx(y), kind, pytest.approx(value, abs=1e-12))
        for y, kind, value in zip(
            measured.points[:, 1], measured.kinds, measured.values, strict=True
        )
    ]


@pytest.mark.parametrize("name", RIGHT)
def test_each_sample_gives_its_right_values_and_says_what_it_left_out(channel, name, caplog):
    keys, expected, said = RIGHT[name]
    with caplog.at_level(logging.INFO):
        assert triples(load(channel, FILES / name, keys).measured) == expected
    assert said in caplog.text and "WARNING" not in caplog.text


def test_the_samples_positions_sigmas_and_zones(channel, caplog):
    def measured(name, keys=None):
        return load(channel, FILES / name, RIGHT[name][0] if keys is None else keys).measured

    for name, x in {"davis8.txt": 8e-5, "insight.vec": 8e-5, "dantec.csv": 0.05}.items():
        assert measured(name).points[:, 0] == pytest.approx([x] * 4)
    assert measured("dashed_header.dat").points[:, 0] == pytest.approx([0.02, 0.06])
    assert measured("sigma_percent.csv").sigma == pytest.approx([0.0182, 0.0218])
    assert measured("units_twice.csv").sigma == pytest.approx([0.01])
    assert set(measured("tecplot_zones.dat", 'zones = "station B"').points[:, 0]) == {0.08}
    assert len(measured("openpiv.txt", "keep_invalid = true")) == 8
    assert measured("davis8.txt", "columns = { y = 2, Ux = 3 }").points[0, 1] == pytest.approx(9e-4)
    measured("wall_units.dat", "scale = { y = 1, Ux = 0.06 }")
    assert "W and P will be fitted with no `scale`" in caplog.text
    shared = load(channel, FILES / "tecplot_zones.dat", 'gain_sigma = 0.1\nshared_by = "profile"')
    assert [each.where[-9:] for each in shared.shared] == ["station A", "station B"]


def test_a_zero_counts_on_a_wall_or_as_a_minor_component_but_not_as_the_flow(channel, tmp_path):
    text = "y,Ux,Uy\n0,0,0\n0.3,0,0\n0.4,,0\n0.5,0,\n0.6,1,0\n-0.2,0,0\n"
    assert load(channel, tmp_path / "p.csv", content=text).measured.rows.tolist() == [2, 2, 4, 6, 6]


def test_a_covariance_still_counts_the_values_that_are_left_out(channel, tmp_path):
    np.savetxt(tmp_path / "c.txt", np.diag([1, 4, 9]))
    text = "y,Ux,isValid\n0.1,1,1\n0.2,1,0\n0.3,1,1\n"
    assert load(channel, tmp_path / "p.csv", 'covariance = "c.txt"', text).data.sigma.tolist() == [
        1,
        3,
    ]


WALLS = """# x means x/H
variables="x","cp","cf","Uncertainty(C_f)"
zone, t="bottom wall"
0.5 -0.2 -0.002 0.0002
2.25 0.1 0.004 0.0002
zone, t="top wall"
1.0 0.05 0.006 0.0002
"""


def test_cp_and_cf_find_their_walls_and_their_units(hills, tmp_path):
    probes = load(hills, tmp_path / "w.dat", "[reference]\nlength = 2\nspeed = 3", WALLS)
    measured, floor = probes.measured, hills.mesh.face_centres[hills.mesh.patches[0].faces]
    floor = floor[np.argsort(floor[:, 0])]
    assert measured.kinds.tolist() == ["p_wall", "tau_x"] * 3
    height = np.interp(1, floor[:, 0], floor[:, 1])
    expected = [[1, height], [4.5, 0], [2, hills.mesh.points[:, 1].max()]]
    assert measured.points[::2, :2] == pytest.approx(np.array(expected), abs=2e-3)
    slope = np.interp(1, floor[:, 0], np.gradient(floor[:, 1], floor[:, 0]))
    assert measured.values[::2] == pytest.approx(4.5 * np.array([-0.2, 0.1, 0.05]))
    shares = np.array([np.cos(np.arctan(slope)), 1, 1])
    assert measured.values[1::2] == pytest.approx(4.5 * shares * [-0.002, 0.004, 0.006], rel=0.02)
    assert measured.sigma[1::2] == pytest.approx(4.5 * shares * 0.0002, rel=0.02)
    assert measured.sigma[::2] == pytest.approx([0.01 * 4.5 * 0.3] * 3, rel=0.05)
    assert [each.name for each in probes.shared] == ["pressure level"]


@pytest.mark.parametrize(
    ("old", "new", "keys", "message"),
    [
        ("", "", "", "until the study gives it. Set speed"),
        (" wall", "", "[reference]\nlength = 2\nspeed = 3", "several walls"),
        ("", "", 'wall = "floor"\n[reference]\nlength = 2\nspeed = 3', "no wall 'floor'"),
        ("", "", "[reference]\nlength = 20\nspeed = 3", "rows 4, 5: no wall lies there"),
        ("", "", 'zones = ["side"]', 'Choose from: "bottom wall", "top wall"'),
    ],
)
def test_what_is_unclear_about_a_wall_is_asked(hills, tmp_path, old, new, keys, message):
    with pytest.raises(InputError, match=message):
        load(hills, tmp_path / "w.dat", keys, WALLS.replace(old, new))


PROFILES = 'VARIABLES = y/H, u/Uref\nZONE T="x/H=1"\n1 0.2\nZONE T="x/H=2.5"\n1 0.3\n'


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (PROFILES, ""),
        ("# y/H u/Uref\n# x/H = 1\n1 0.2\n\n# x/H = 2.5\n1 0.3\n", ""),
        ("x/H = 1\ny/H,u/Uref\n1,0.2\nx/H = 2.5\ny/H,u/Uref\n1,0.3\n", ""),
        (PROFILES.replace("x/H=", "at "), 'zones = { "at 1" = { x = 2 }, "at 2*" = { x = 5 } }'),
        (PROFILES, 'zones = { "x/H=1" = { "x/H" = 1 }, "x/H=2.5" = { "x/H" = 2.5 } }'),
        ("x,y,u\n1,1,0.2\n2.5,1,0.3\n", "normalised = true"),
    ],
)
def test_stations_and_ratios_go_through_the_reference(hills, tmp_path, content, keys):
    keys += "\n[reference]\nlength = 2\nspeed = 3"
    measured = load(hills, tmp_path / "p.dat", keys, content).measured
    found = np.column_stack([measured.points[:, :2], measured.values])
    assert found == pytest.approx(np.array([[2, 2, 0.6], [5, 2, 0.9]]))


def test_one_reference_does_not_stand_for_two_lengths(hills, tmp_path):
    text, keys = "x/H,y/delta,u\n1,2,0.5\n", "[reference]\nlength = 2\n"
    with pytest.raises(InputError, match="both delta and h"):
        load(hills, tmp_path / "p.csv", keys, text)
    probes = load(hills, tmp_path / "p.csv", keys + "symbols = { delta = 0.5 }")
    assert probes.measured.points[0, :2].tolist() == [2, 1]


@pytest.mark.parametrize("seed", range(3))
def test_a_cameras_axes_are_turned_and_shifted_into_the_cases(hills, tmp_path, seed):
    rng = np.random.default_rng(seed)
    points, U, angle = rng.uniform(1.5, 2.5, (5, 2)), rng.normal(size=(5, 2)), rng.uniform(0, 360)
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    back = np.array([[c, -s], [s, c]]) * [1, -1]  # as rows: the camera's y also points down
    rows = np.column_stack([1000 * (points - [4, 1]) @ back, U @ back, np.full(5, 0.1)])
    np.savetxt(tmp_path / "p.csv", rows, delimiter=",", header="x [mm],y [mm],u,v,sigma")
    keys = f"rotation = [180, 0, {angle}]\nshift = [4, 1, 0]"
    measured = load(hills, tmp_path / "p.csv", keys).measured
    assert measured.points[::2] == pytest.approx(np.column_stack([points, [0.05] * 5]))
    assert (measured.values, measured.sigma) == (pytest.approx(U.ravel()), pytest.approx(0.1))
    with pytest.raises(InputError, match="along none of the case's axes"):
        load(hills, tmp_path / "p.csv", keys + '\nignore = "v"')


@pytest.mark.parametrize("memory", [0, 0.8])
def test_snapshots_give_a_mean_whose_standard_error_holds_the_truth(hills, tmp_path, memory):
    rng, x = np.random.default_rng(0), np.linspace(1, 8, 300)
    noise = rng.normal(size=300)
    for number in range(1, 121):
        noise = memory * noise + (1 - memory**2) ** 0.5 * rng.normal(size=300)
        flags = rng.random(300) < 0.02
        rows = np.column_stack([x, 0 * x + 2, np.where(flags, 50, 1 + 0.2 * noise), flags])
        np.savetxt(tmp_path / f"B{number}.txt", rows, header="x y u invalid")
    with pytest.raises(InputError, match="matches 120 files"):
        load(hills, tmp_path / "B*.txt")
    measured = load(hills, tmp_path / "B*.txt", "snapshots = true").measured
    assert len(measured) == 300
    assert np.sqrt(np.mean(((measured.values - 1) / measured.sigma) ** 2)) == pytest.approx(
        1, abs=0.2
    )


def test_zones_at_the_same_points_are_chosen_or_averaged(channel, tmp_path):
    text = "VARIABLES=y,u\n" + "".join(f"ZONE I=1\n0.5 {u}\n" for u in (1.0, 1.2, 0.8))
    with pytest.raises(InputError, match="3 zones at the same points"):
        load(channel, tmp_path / "p.dat", content=text)
    assert load(channel, tmp_path / "p.dat", "zones = 2").measured.values.tolist() == [1.2]
    mean = load(channel, tmp_path / "p.dat", "snapshots = true").measured
    assert (*mean.values, *mean.sigma) == pytest.approx((1, 0.2 / 3**0.5))


@pytest.mark.parametrize("length", [0, 0.05])
def test_a_dense_plane_is_averaged_to_the_cells_with_the_sigma_of_a_mean(hills, tmp_path, length):
    x, y = (each.ravel() for each in np.meshgrid(np.linspace(4, 5, 60), np.linspace(1.2, 2, 50)))
    rows = np.column_stack([x, y, 1 + x - y, 0 * x + 0.1])
    np.savetxt(tmp_path / "p.csv", rows, delimiter=",", header="x,y,u,sigma")
    keys = f"average_to_mesh = true\ncorrelation_length = {length}"
    measured, points = load(hills, tmp_path / "p.csv", keys).measured, np.c_[x, y, 0 * x + 0.05]
    cells, own = (Prober(hills).locator.cells(each) for each in (points, measured.points))
    assert sorted(own) == sorted(set(cells))
    assert measured.values == pytest.approx(1 + measured.points @ [1, -1, 0])
    for cell, sigma in zip(own, measured.sigma, strict=True):
        inside = points[cells == cell] / (length or 1e-9)
        C = np.where(np.eye(len(inside)), 1, correlation(inside[:, None], inside))
        assert sigma == pytest.approx(0.1 * C.mean() ** 0.5, rel=0.15 if length else 1e-9)


def test_an_average_in_a_cell_is_compared_with_the_same_average_of_the_flow(
    hills, tmp_path, monkeypatch
):
    monkeypatch.setattr("dafoam_bc.observations.averaging._VALUES_AT_ONCE", 700)
    rng = np.random.default_rng(0)
    points = rng.uniform([1.5, 0.5, 0.05], [2.5, 1.3, 0.05], (600, 3))  # in the shear layer
    kinds = ["Ux", "Uy", "p"]
    exact = Prober(hills).operator(Measurements.at(np.repeat(points, 3, axis=0), kinds * 600))
    rows = np.column_stack([points, exact(hills.flow).reshape(-1, 3), rng.uniform(0.1, 0.3, 600)])
    np.savetxt(tmp_path / "p.csv", rows, delimiter=",", header="x,y,z,Ux,Uy,p,sigma")
    found = load(hills, tmp_path / "p.csv", "average_to_mesh = true")
    assert len(found.measured) < 600
    assert found.operator(hills.flow) == pytest.approx(found.measured.values, abs=1e-12)
    at_mean_points = Prober(hills).operator(found.measured)(hills.flow)
    assert np.abs(at_mean_points - found.measured.values).max() > 1e-3


def test_snapshots_keep_the_sigma_that_they_state(channel, tmp_path):
    zones = (f"ZONE I=2\n0.5 {u} 0.3\n0.7 1.1 0.05\n" for u in (1.0, 1.2, 0.8))
    text = "VARIABLES=y,u,sigma\n" + "".join(zones)
    stated = load(channel, tmp_path / "p.dat", "snapshots = true", text).measured.sigma
    scatter = load(channel, tmp_path / "p.dat", "snapshots = true\nignore = 'sigma'").measured.sigma
    assert stated == pytest.approx(np.hypot(scatter, [0.3, 0.05]))


def test_what_openfoam_itself_samples_is_read(hills, foam, tmp_path):
    case = shutil.copytree(hills.original, tmp_path / "case")
    line = "line {{ type uniform; axis xyz; start (3 0.5 0.05); end (3 2 0.05); nPoints 2; }}"
    sets = "{0} {{ type sets; interpolationScheme cellPoint; setFormat {0}; sets (" + line + "); "
    probes = "probes { type probes; probeLocations ((3 0.5 0.05) (3 2 0.05) (40 1 0.05)); "
    ending = 'libs ("libsampling.so"); fields (U p k); }'
    objects = [each + ending for each in (sets.format("raw"), sets.format("csv"), probes)]
    append(case / "system/controlDict", f"functions {{ {' '.join(objects)} }}")
    foam.run(["simpleFoam", "-postProcess", "-latestTime"], case, "hills")
    files = [path for path in case.glob("postProcessing/*/*/*") if path.name != "k"]
    assert len(files) == 6
    for path in files:
        found = load(hills, path)
        assert len(found.measured) == (6 if "U" in path.name else 2)
        assert found.measured.values == pytest.approx(found.operator(hills.flow), abs=0.04)

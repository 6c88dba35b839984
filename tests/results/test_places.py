"""Named points and maps, added to a finished study of the channel."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

from dafoam_bc.config.loading import load_settings, settings_from
from dafoam_bc.errors import InputError
from dafoam_bc.measured import places
from dafoam_bc.observations.prober import Prober
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.store.places import StoredPlaces, check_room_for_places
from dafoam_bc.store.predictions import read_predictions
from tests.helpers import append, channel_study, cli, edit, linearising, summary

pytestmark = pytest.mark.xdist_group("places")
KINDS = {"speed": "Umag", "Ux": "Ux", "k": "k", "p": "p"}
LABELS = {"=1+1": 0.03, '<b>"door"</b>': 0.3, "007": 0.6}
ERRORS = """\
file = "probes.csv"
mesh_error = 0.3
speed_average = "scalar"

[turbulence]
[discrepancy]
[validation]
file = "unseen.csv"
"""
WANTED = """\
[[points]]
file = "doors.csv"
exceeds = 1.0

[[maps]]
name = "../<i>plan"
point = [0, 0, 50]
normal = [0, 0, 1]
exceeds = 1.0
speed = 2.0
"""


@pytest.fixture(scope="module")
def asked(channel_cases, tmp_path_factory):
    """The study's folder, and its count of solves before it had points."""
    folder = linearising(channel_study(channel_cases, tmp_path_factory.mktemp("places")))
    edit(folder / "study.toml", 'file = "probes.csv"\n', ERRORS)
    append(folder / "study.toml", "[execution]\nworkers = 1\ntune = false")
    (folder / "probes.csv").write_text("id,y,Ux,sigma\nA,0.1,0.86,0.004\n@B,0.8,1.105,0.004\n")
    rows = [f"{y},{'1,' if y < 0.5 else ',1'},0.01,0,0.01,0.01" for y in LABELS.values()]
    (folder / "unseen.csv").write_text("\n".join(["y,Umag,Ux,k,p,sigma,sigma_k", *rows]))
    edit(
        folder / "study.toml",
        '"unseen.csv"',
        '"unseen.csv"\ncolumns = { k = "k", sigma_k = "sigma_k" }',
    )
    cli("run", cwd=folder, draws=False)
    solves = summary(folder)["solves"]
    with (folder / "doors.csv").open("w") as stream:
        csv.writer(stream).writerows(
            [("name", "y [mm]"), *((n, 1e3 * y) for n, y in LABELS.items())]
        )
    append(folder / "study.toml", WANTED)
    cli("run", cwd=folder)
    return folder, solves


def point_rows(folder):
    with (folder / "run/points.csv").open() as stream:
        return list(csv.DictReader(stream))


def test_adding_them_costs_no_solve(asked):
    folder, solves = asked
    assert summary(folder)["solves"] == solves
    assert len(point_rows(folder)) == len(LABELS)


@pytest.mark.parametrize(("thing", "kind"), KINDS.items())
def test_a_point_reads_as_a_held_out_probe_there_less_its_noise(asked, thing, kind):
    table = read_predictions(asked[0] / "run/predictions.csv")
    own = (table["use"] == "held out") & (table["quantity"] == kind)
    expected = {name: table[name][own] for name in ("baseline", "posterior", "mean")}
    of_mesh = table["sigma"][own] ** 2 - 0.01**2
    assert of_mesh.max() > 0 or kind == "p"  # which is uniform
    expected["std"] = np.sqrt(table["std"][own] ** 2 + of_mesh)
    rows = [row for row in point_rows(asked[0]) if float(row["y"]) in table["y"][own]]
    for name, values in expected.items():
        found = [float(row[f"{thing}_{name}"]) for row in rows]
        assert found == pytest.approx(values, rel=1e-4)


def test_the_chance_agrees_with_the_band(asked):
    slow, _, fast = rows = point_rows(asked[0])
    assert float(slow["speed_high"]) < 1 < float(fast["speed_low"])
    assert float(slow["chance"]) < 0.05 < 0.95 < float(fast["chance"])
    assert all(0 <= float(row["k_low"]) < float(row["k_high"]) for row in rows)


def test_labels_come_through_and_stay_text(asked):
    folder = asked[0]
    assert [row["label"] for row in point_rows(folder)] == ["'=1+1", '<b>"door"</b>', "007"]
    assert read_predictions(folder / "run/predictions.csv")["label"][:3].tolist() == [
        "A",
        "'@B",
        "",
    ]
    page = (folder / "run/report.html").read_text()
    assert "&lt;b&gt;&#34;door" in page
    assert "Map: ../&lt;i&gt;plan" in page
    assert "<i>" not in page


def test_a_map_opens_in_vtk_and_passes_through_the_points(asked):
    run = asked[0] / "run"
    assert (run / "figures/map_i-plan.png").exists()
    reader = vtkXMLPolyDataReader()
    reader.SetFileName(run / "maps/i-plan.vtp")
    reader.Update()
    surface = reader.GetOutput()
    y = np.array(
        [np.mean(surface.GetCell(n).GetBounds()[2:4]) for n in range(surface.GetNumberOfCells())]
    )
    assert len(y) == summary(asked[0])["cells"]
    middle = point_rows(asked[0])[1]
    for name, column, factor in [("ratio_mean", "speed_mean", 2), ("speed_std", "speed_std", 1)]:
        values = vtk_to_numpy(surface.GetCellData().GetArray(name))
        found = factor * np.interp(float(middle["y"]), np.sort(y), values[y.argsort()])
        assert found == pytest.approx(float(middle[column]), rel=0.01 if factor == 2 else 0.1)


def test_maps_get_distinct_files_and_leave_none_behind(asked, tmp_path):
    shutil.copy(asked[0] / "run/places.npz", tmp_path)
    folder = RunFolder(tmp_path)
    stored = StoredPlaces.read(folder)
    maps = [replace(stored.maps[0], name=name) for name in ("A b", "a/b", "a-b-2", "..", "é" * 200)]
    StoredPlaces(stored.points, maps).write(folder)
    stems = {path.stem for path in tmp_path.glob("maps/*")}
    assert stems == {"A-b", "a-b-2", "a-b-2-2", "map", "é" * 50}
    assert (tmp_path / "points.csv").read_text() == (asked[0] / "run/points.csv").read_text()
    StoredPlaces().write(folder)
    assert list(tmp_path.iterdir()) == []


def test_a_users_own_points_file_in_the_run_folder_is_never_lost(tmp_path):
    (tmp_path / "points.csv").write_text("mine")
    folder = RunFolder(tmp_path)
    with pytest.raises(InputError, match="is not from this run"):
        check_room_for_places(folder)
    StoredPlaces().write(folder)
    folder.clear()
    assert (tmp_path / "points.csv").read_text() == "mine"


def test_an_ensemble_gives_them_too_with_no_solve(finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True, symlinks=True)
    append(tmp_path / "study.toml", '[[points]]\nfile = "probes.csv"')
    cli("run", cwd=tmp_path, draws=False)
    assert summary(tmp_path)["solves"] == summary(finished)["solves"]
    table = read_predictions(finished / "run/predictions.csv")
    for name in ("posterior", "mean", "std"):
        found = [float(row[f"Ux_{name}"]) for row in point_rows(tmp_path)]
        assert found == pytest.approx(table[name], rel=1e-4)


def test_check_names_every_misplaced_point_and_map_before_the_baseline_is_solved(study):
    (study / "doors.csv").write_text("name,y\nhall,0.5\nattic,5\n")
    append(
        study / "study.toml", WANTED.replace("0, 0, 50", "0, 9, 0").replace("0, 0, 1", "0, 1, 0")
    )
    append(study / "study.toml", '[[maps]]\nname = "m"\nabove = "lawn"\nheight = 0.1')
    output = " ".join(cli("check", cwd=study, code=2).split())
    assert "doors.csv, row 3: the point 'attic' at" in output
    assert "its plane does not cut the mesh" in output
    assert "The map 'm': the mesh has no patch 'lawn'" in output
    assert not list(study.glob("run/work/solves/*"))


def test_points_outside_may_be_dropped_but_too_many_are_refused(study, channel, monkeypatch):
    (study / "doors.csv").write_text("name,y\nhall,0.5\nattic,5\n")
    append(study / "study.toml", '[[points]]\nfile = "doors.csv"\ndrop_outside = true')
    arguments = load_settings(study / "study.toml"), Prober(channel)
    assert places.load_places(*arguments).points[0].places.labels.tolist() == ["hall"]
    monkeypatch.setattr(places, "MOST_POINTS", 1)
    with pytest.raises(InputError, match="past its limit of 1 points"):
        places.load_places(*arguments)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"maps": [{"name": "m", "above": "ground"}]}, "give either"),
        ({"maps": 2 * [{"name": "m", "above": "ground", "height": 1}]}, "two have the name"),
        ({"points": [{"file": "f", "snapshots": True}]}, "is for measurements"),
        ({"points": [{"file": "f", "exceed": 1}]}, "Did you mean 'exceeds'"),
        ({"points": [{"file": "run/points.csv"}]}, "writes its own points.csv"),
    ],
)
def test_keys_that_cannot_be_meant_are_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        settings_from({"case": "c", "output": "run"} | keys, tmp_path, "study", False)

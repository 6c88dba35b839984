import numpy as np
import openpyxl
import pytest

from dafoam_bc.errors import Faults
from dafoam_bc.reading.extraction import read_measurements
from dafoam_bc.reading.places import read_places
from dafoam_bc.reading.tables.source import Account, DataFile


def read(path, text=None, reader=read_places, **keys):
    if text:
        path.write_text(text)
    faults = Faults()
    return reader(
        DataFile(path, **keys), np.array([np.nan, np.nan, 0]), faults, Account(path)
    ), faults


@pytest.mark.parametrize(
    ("text", "keys", "labels"),
    [
        ('name,x,y\n"Door, north",1,2\n007,3,4\n', {}, ["Door, north", "007"]),
        ("name,x,y\n=1+1,1,2\nTotal,3,4\n", {}, ["=1+1", "Total"]),
        ("x [mm];y [mm];Ort\n1000;2000,0;Tür\n3000;4000;h=2\n", {}, ["Tür", "h=2"]),
        ("name\tx\ty\nGate 3\t1\t2\n5 High St\t3\t4\n", {}, ["Gate 3", "5 High St"]),
        ("name\tx\ty\nGate 3\t1\t2\nGate 4\t3\t4\n", {}, ["Gate 3", "Gate 4"]),
        ("id,Point name,x,y\n1,a,1,2\n2,,3,4\n", {}, ["a", ""]),
        ("name,door,x,y\na,11,1,2\nb,12,3,4\n", {"columns": {"label": "door"}}, ["11", "12"]),
        ("name,x,y\na,1,2\nb,3,4\n", {"ignore": ["name"]}, ["", ""]),
        ("x,y,use\n1,2,shop\n3,4,shop\n", {}, ["", ""]),
        ("n,x,y\na,0,2\nb,2,4\n", {"shift": [1, 0, 0]}, ["a", "b"]),
    ],
)
def test_places_come_with_their_labels_as_written(tmp_path, text, keys, labels):
    places, faults = read(tmp_path / "points.csv", text, **keys)
    assert not faults
    assert places.points.tolist() == [[1, 2, 0], [3, 4, 0]]
    assert places.labels.tolist() == labels


def test_a_workbooks_numbers_are_labels_as_it_shows_them(tmp_path):
    book = openpyxl.Workbook()
    for row in (["tap", "x", "y", "Ux", "Uy"], [1.1, 1, 2, 5, 6], [12, 3, 4, 7, None]):
        book.active.append(row)
    book.save(tmp_path / "taps.xlsx")
    measured, _ = read(tmp_path / "taps.xlsx", reader=read_measurements)
    assert measured.labels.tolist() == ["1.1", "1.1", "12"]


def test_a_place_whose_label_makes_a_comment_of_it_is_not_lost_in_silence(tmp_path):
    path = tmp_path / "points.csv"
    path.write_text("# surveyed 12 May 2020\nname,x,y\n#1,1,2\nb,3,4\n")
    account = Account(path)
    read_places(DataFile(path), np.zeros(3), Faults(), account)
    assert "left out: 3. If" in account.warnings[0]


def test_a_place_with_no_position_is_a_fault(tmp_path):
    places, faults = read(tmp_path / "points.csv", "name,x,y\na,1,2\nb,3,\n")
    assert len(places) == 1
    assert faults == [
        f"{tmp_path}/points.csv, row 3, column 'y': the position is missing. Fill it in."
    ]

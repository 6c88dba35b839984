"""Titles, prose and rules between blocks of numbers."""

import pytest

from dafoam_bc import InputError
from tests.reading.test_extraction import read

FIRST, SECOND = "1 0.1 3\n1 0.2 4\n", "2 0.1 5\n2 0.2 6\n"
NAMES = "VARIABLES = x y u\n"
BLOCKS = "nu 1e-6\nprofile-u-at-x 1\n2\n0.1 3\n0.2 4\nfluid-density 1000\nprofile-u-at-x 2\n2\n"
BLOCKS += "0.1 5\n0.2 6\n"


@pytest.mark.parametrize(
    ("text", "keys", "zones"),
    [
        (f"{NAMES}{FIRST}--------\n{SECOND}", {}, [""]),
        (f"{NAMES}=== === ===\n{FIRST}{SECOND}", {}, [""]),
        (f"x y u\n{FIRST}-- -- --\n{SECOND}End of the data\n", {}, [""]),
        (f"x y u\n{FIRST}# the probe was cleaned\n{SECOND}", {}, [""]),
        (f"Window A\n{NAMES}{FIRST}Window B\n{SECOND}", {}, ["Window A", "Window B"]),
        (f"{NAMES}Front\n{FIRST}Back\n{SECOND}".replace("Front\n", "ZONE\n"), {}, ["1", "Back"]),
        (f"Duct\nRake 1\nx y u\n{FIRST}\nRake 2\nx y u\n{SECOND}", {}, ["Rake 1", "Rake 2"]),
        (f"x y u\nFront\n{FIRST}Back\n{SECOND}".replace(" ", ","), {}, ["Front", "Back"]),
        (BLOCKS, {}, ["profile-u-at-x 1", "profile-u-at-x 2"]),
        (BLOCKS, {"columns": {"y": 1, "Ux": 2}}, ["profile-u-at-x 1", "profile-u-at-x 2"]),
        ("u at x = 1\n0.1 3\n0.2 4\nu at x = 2\n0.1 5\n0.2 6", {}, ["u at x = 1", "u at x = 2"]),
    ],
)
def test_each_block_is_read_and_each_title_starts_a_zone(tmp_path, text, keys, zones):
    measured = read(tmp_path / "p.dat", text, **keys)
    assert measured.points[:, :2].tolist() == [[1, 0.1], [1, 0.2], [2, 0.1], [2, 0.2]]
    assert measured.values.tolist() == [3, 4, 5, 6]
    assert list(dict.fromkeys(measured.zones)) == zones


def test_blocks_of_other_quantities_with_no_header_are_chosen(tmp_path):
    text = BLOCKS.replace("u-at-x 2", "k-at-x 2")
    for keys in ({}, {"columns": {"y": 1, "Ux": 2}}):
        with pytest.raises(InputError, match='"profile-u-at-x 1", "profile-k-at-x 2"'):
            read(tmp_path / "p.dat", text, **keys)
    chosen = read(tmp_path / "p.dat", text, columns={"y": 1, "Ux": 2}, zones={"*-u-*": {}})
    assert chosen.values.tolist() == [3, 4]


@pytest.mark.parametrize("corner", ["", "y", "y \\ x"])
def test_a_grid_is_named_as_one(tmp_path, corner):
    with pytest.raises(InputError, match="seems to be a grid"):
        read(tmp_path / "p.csv", f"Run 3\n{corner},1,2,3\n0.1,5,6,5\n0.2,6,7,6\n")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("padding", [b"\0", b"\0" * 512])
def test_nuls_at_the_end_are_ignored(tmp_path, encoding, padding):
    content = "x y u\n1 2 30".encode(encoding) + padding
    assert read(tmp_path / "p.dat", content).values.tolist() == [30]

import json
import zipfile
from contextlib import suppress

import numpy as np
import pytest

from dafoam_bc.errors import InputError
from dafoam_bc.files import read_arrays
from dafoam_bc.unknowns.transfer.features import SHARED
from dafoam_bc.unknowns.transfer.source import read_sources, write_sources
from tests.unknowns.transfer.made_up import made_up_source


@pytest.fixture
def path(tmp_path):
    write_sources(tmp_path / "sent.npz", [made_up_source()])
    return tmp_path / "sent.npz"


def rewrite(path, about=(), source=(), **arrays):
    stored = read_arrays(path)
    whole = stored.pop("about.json")
    whole["sources"][0].update(source)
    np.savez(path, **stored | arrays)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("about.json", json.dumps(whole | dict(about)))


def test_sources_come_back_as_they_were_written(tmp_path):
    sources = [made_up_source(), made_up_source(name="rig", mesh_error=0.1, warnings=["poor-fit"])]
    write_sources(tmp_path / "both.npz", sources)
    for before, after in zip(sources, read_sources(tmp_path / "both.npz"), strict=True):
        np.testing.assert_equal(vars(after), vars(before))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"about": {"format": 2}}, "has format 2, .* Upgrade"),
        ({"about": {"kind": "other"}}, "is not a correction"),
        ({"about": {"sources": []}}, "damaged .it lists no source"),
        ({"about": {"sources": 3}}, "damaged"),
        ({"source": {"values": 0}}, "damaged .a number is out of range"),
        ({"source": {"peculiar": float("nan")}}, "damaged .a number is out of range"),
        ({"source": {"name": ["a", 1]}}, "damaged"),
        ({"likelihood0": np.ones((3, 5))}, "damaged .its likelihood has the wrong size"),
        ({"residuals0": np.full((3, SHARED + 1), np.nan)}, "damaged .its residuals"),
        ({"states0": np.array([{"a": 1}], object)}, "damaged"),
    ],
)
def test_a_file_that_is_not_as_written_is_refused_by_name(path, changes, message):
    rewrite(path, **changes)
    with pytest.raises(InputError, match=f"sent.npz.*{message}"):
        read_sources(path)


def test_other_files_are_no_corrections(tmp_path):
    (tmp_path / "probes.csv").write_text("x,y,Ux\n")
    (tmp_path / "empty.npz").touch()
    np.savez(tmp_path / "state.npz", rounds=3)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=f"{path.name} is not a correction. Give a finished"):
            read_sources(path)


def test_a_file_that_is_cut_short_or_garbled_is_refused_or_still_says_the_same(path):
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for length in rng.integers(2, len(whole), 20):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="damaged"):
            read_sources(path)
    for place in [*range(200), *rng.integers(len(whole), size=100), *range(-300, 0)]:
        garbled = bytearray(whole)
        garbled[place] ^= 1 << rng.integers(8)
        path.write_bytes(garbled)
        with suppress(InputError):
            np.testing.assert_equal(vars(read_sources(path)[0]), vars(made_up_source()))


def test_a_name_cannot_drive_the_terminal(path):
    rewrite(path, source={"name": "a\x1b[2Jb\nc" + "d" * 1000})
    assert read_sources(path)[0].name == "a [2Jb c" + "d" * 92

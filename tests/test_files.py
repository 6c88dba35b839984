import json

import numpy as np
import pytest

from dafoam_bc.files import map_arrays, read_arrays, read_json_inside, write_arrays

ROWS = [{"cause": "é\n", "steps": 3, "lag": 0.1 + 0.2, "recipe": None}]


@pytest.mark.parametrize("read", [read_arrays, map_arrays])
def test_an_archive_gives_back_its_arrays_and_its_json_in_order(read, tmp_path):
    matrix = np.asfortranarray(np.arange(6.0).reshape(2, 3))
    write_arrays(tmp_path / "a.npz", {"rows.json": ROWS, "matrix": matrix})
    found = read(tmp_path / "a.npz")
    assert list(found) == ["rows.json", "matrix"]
    assert found["rows.json"] == read_json_inside(tmp_path / "a.npz", "rows") == ROWS
    assert (found["matrix"] == matrix).all()
    assert (np.load(tmp_path / "a.npz")["matrix"] == matrix).all()


def test_json_that_a_release_stored_as_an_array_is_read(tmp_path):
    np.savez(tmp_path / "a.npz", rows=json.dumps(ROWS))
    assert read_json_inside(tmp_path / "a.npz", "rows") == ROWS

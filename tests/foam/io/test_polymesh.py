import re
import shutil

import pytest

from benchmarks.common import edit
from dafoam_bc import InputError
from dafoam_bc.foam.io.polymesh import read_mesh


@pytest.mark.parametrize("name", ["points", "faces", "owner", "neighbour", "boundary"])
def test_a_truncated_mesh_file_is_named(hills, tmp_path, name):
    shutil.copytree(hills.folder / "constant/polyMesh", tmp_path / "mesh")
    data = (tmp_path / "mesh" / name).read_bytes()
    (tmp_path / "mesh" / name).write_bytes(data[: len(data) * 3 // 4])
    with pytest.raises(InputError, match=re.escape(f"mesh/{name}")):
        read_mesh(tmp_path / "mesh")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("neighbourPatch  ", "neighbourPatch  absent_", "has no neighbourPatch"),
        ("unknown", "rotational", "has no rotationAxis"),
    ],
)
def test_a_coupled_patch_that_cannot_be_paired_is_named(hills, tmp_path, old, new, words):
    shutil.copytree(hills.folder / "constant/polyMesh", tmp_path / "mesh")
    edit(tmp_path / "mesh/boundary", old, new)
    with pytest.raises(InputError, match=f"mesh/boundary.*{words}"):
        read_mesh(tmp_path / "mesh")

import re
import shutil

import pytest

from dafoam_bc import InputError
from dafoam_bc.foam.io.polymesh import read_mesh


@pytest.mark.parametrize("name", ["points", "faces", "owner", "neighbour", "boundary"])
def test_a_truncated_mesh_file_is_named(hills, tmp_path, name):
    shutil.copytree(hills.folder / "constant/polyMesh", tmp_path / "mesh")
    data = (tmp_path / "mesh" / name).read_bytes()
    (tmp_path / "mesh" / name).write_bytes(data[: len(data) * 3 // 4])
    with pytest.raises(InputError, match=re.escape(f"mesh/{name}")):
        read_mesh(tmp_path / "mesh")

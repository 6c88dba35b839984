import re
import shutil

import numpy as np
import pytest

from benchmarks.examples import meshed
from dafoam_bc import InputError
from dafoam_bc.foam.io.dictionaries import header
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.foam.io.lists import ListReader
from dafoam_bc.foam.io.polymesh import read_mesh
from dafoam_bc.mesh.slicing import cut
from tests.helpers import CUBE, append, block_case, cube_patches


@pytest.fixture(params=["hills", "refined", "polyhedra"])
def folder(request, hills, foam, tmp_path):
    case = tmp_path / "case"
    if request.param == "hills":
        shutil.copytree(hills.folder, case)
    elif request.param == "refined":
        meshed("pipeCyclic", case)
    else:
        block_case(
            case,
            foam,
            CUBE + 0.3 * np.random.default_rng(0).random((8, 3)),
            "4 5 3",
            cube_patches(),
            "2 1 3",
        )
        shutil.rmtree(case / "1")
        foam.run(["polyDualMesh", "60", "-overwrite"], case, case)
    append(case / "system/controlDict", "writeFormat binary;")
    return case


def test_geometry_agrees_with_openfoams_own(folder, foam):
    for function in ("writeCellCentres", "writeCellVolumes"):
        foam.run(["postProcess", "-func", function, "-constant"], folder, folder)
    mesh = read_mesh(folder / "constant/polyMesh")
    centres, volumes = (Field.read(next(folder.glob(f"*/{name}"))) for name in "CV")
    assert mesh.centres == pytest.approx(centres.internal(mesh.cell_count), abs=1e-12)
    assert mesh.volumes == pytest.approx(volumes.internal(mesh.cell_count), rel=1e-11)
    for wall in (patch for patch in mesh.patches if patch.is_wall):
        assert mesh.face_centres[wall.faces] == pytest.approx(centres.on(wall), abs=1e-12)
    # By the divergence theorem, outward area vectors give the volume.
    rim = slice(len(mesh.neighbour), None)
    assert np.vdot(mesh.face_centres[rim], mesh.face_areas[rim]) / 3 == pytest.approx(
        mesh.volumes.sum()
    )


def test_a_cut_through_a_plane_mesh_gives_every_cell_its_area(hills):
    cells, outlines = cut(hills.mesh, hills.mesh.centres[0], np.eye(3)[:2])
    x, y = outlines.T
    areas = np.sum(x * np.roll(y, -1, axis=0) - y * np.roll(x, -1, axis=0), axis=0) / 2
    assert list(cells) == list(range(3000))
    assert 0.1 * areas == pytest.approx(hills.mesh.volumes)


@pytest.mark.parametrize(
    ("text", "width", "expected"),
    [
        (b"3(1 2 3)", 1, [1, 2, 3]),
        (b"\r\n\r\n3 // three\r\n(\r\n1\r\n\r\n2 /* two */ 3e0\r\n)", 1, [1, 2, 3]),
        (b"(1 2)", 1, [1, 2]),
        (b"3{7}", 1, [7, 7, 7]),
        (b"2{(1 2 3)}", 3, [[1, 2, 3]] * 2),
        (b"2( (1 2 3)\n(4 5 6) )", 3, [[1, 2, 3], [4, 5, 6]]),
        (b"0()", 3, []),
    ],
)
def test_lists_are_read_in_each_ascii_form(tmp_path, text, width, expected):
    reader = ListReader.open(tmp_path, b"/* { */ FoamFile{format ascii;// odd\nclass list;}" + text)
    assert reader.numbers("scalar", width).tolist() == expected


@pytest.mark.parametrize("arch", ['arch "LSB;label=64;scalar=64";', ""])
def test_sixty_four_bit_labels_are_read(tmp_path, arch):
    labels = np.array([41, 5, 2**33], "<i8")
    data = f"FoamFile {{ format binary; {arch} }}\n3\n(".encode() + labels.tobytes() + b")"
    assert ListReader.open(tmp_path, data).numbers("label").tolist() == labels.tolist()


@pytest.mark.parametrize("name", ["points", "faces", "owner", "neighbour", "boundary"])
def test_a_truncated_mesh_file_is_named(hills, tmp_path, name):
    shutil.copytree(hills.folder / "constant/polyMesh", tmp_path / "mesh")
    data = (tmp_path / "mesh" / name).read_bytes()
    (tmp_path / "mesh" / name).write_bytes(data[: len(data) * 3 // 4])
    with pytest.raises(InputError, match=re.escape(f"mesh/{name}")):
        read_mesh(tmp_path / "mesh")


def test_a_field_survives_being_written_and_read(hills, tmp_path):
    text = b"""dimensions [];
    internalField nonuniform List<vector> 2((1 2 3)(4 5 6.5));
    boundaryField { wall { value uniform (0 0 1); } }"""
    (tmp_path / "U").write_bytes(header("volVectorField", "U") + text)
    Field.read(tmp_path / "U").write(tmp_path / "again")
    field = Field.read(tmp_path / "again")
    assert field.internal(2).tolist() == [[1, 2, 3], [4, 5, 6.5]]
    assert field.on(hills.mesh.patches[0]).tolist() == [[0, 0, 1]] * 100

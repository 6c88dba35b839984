import shutil

import numpy as np
import pytest

from benchmarks.examples import meshed
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.foam.io.polymesh import read_mesh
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

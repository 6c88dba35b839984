"""A case is meshed only if blockMesh is all that it needs, and reconstructed if it is in parts."""

import shutil

import numpy as np
import pytest

from benchmarks.common import edit
from benchmarks.examples import EXAMPLES
from dafoam_bc.errors import InputError
from dafoam_bc.foam.case import meshing, staging
from dafoam_bc.foam.case.case import Case
from tests.foam import ducts

PREAMBLE = """#!/bin/sh
cd "${0%/*}" || exit  # from here
. ${WM_PROJECT_DIR:?}/bin/tools/RunFunctions
application=$(getApplication)
"""


@pytest.mark.parametrize(
    ("script", "steps"),
    [
        ("restore0Dir\nrunApplication blockMesh\nrunApplication $(getApplication)\ntopoSet", []),
        ("cp -r 0.orig 0; blockMesh > log.mesh 2>&1 && checkMesh | tee log\n$application", []),
        ("blockMesh\ndecomposePar\nmpirun -np 2 simpleFoam -parallel &> log\n./plot.py", []),
        ("blockMesh\r\nif notTest $@; then\r\n  potentialFoam\r\nfi\r\nfoamRun\r\nsample", []),
        ("blockMesh\n# mirrorMesh\ntransformPoints \\\n -scale 2", ["transformPoints -scale 2"]),
        ("blockMesh; runParallel -s a -np 2 snappyHexMesh", ["snappyHexMesh"]),
        ("m4 a.m4 > system/x\nblockMesh -dict x", ["m4 a.m4", "blockMesh -dict x"]),
        ("gmshToFoam a.msh\npython3 a.py\nsimpleFoam", ["gmshToFoam a.msh", "python3 a.py"]),
        ("./prepare\nsimpleFoam", ["refineMesh"]),
        ("cp system/fine system/blockMeshDict", ["cp system/fine system/blockMeshDict"]),
    ],
)
def test_the_steps_before_the_solver_are_read_from_the_scripts(tmp_path, script, steps):
    (tmp_path / "Allrun").write_bytes((PREAMBLE + script).encode())
    (tmp_path / "prepare").write_text("#!/usr/bin/env bash\nblockMesh\nrefineMesh\n")
    assert [step for _, step in meshing.further_steps(tmp_path)] == steps


@pytest.mark.parametrize(
    ("file", "text", "named"),
    [
        ("system/createBafflesDict", "", "system/createBafflesDict"),
        ("system/createPatchDict.inlet", "", "system/createPatchDict.inlet"),
        ("system/extrudeMeshDict", "", "system/extrudeMeshDict"),
        ("Allrun", "blockMesh\ntransformPoints -scale '(2 2 2)'\nsimpleFoam", "`transformPoints"),
    ],
)
def test_a_step_that_was_not_run_is_named(foam, tmp_path, file, text, named):
    (ducts.written(tmp_path / "case") / file).write_text(text)
    with pytest.raises(InputError, match=f"{named}.*Make the mesh first"):
        Case.stage(tmp_path / "case", tmp_path / "copy", foam)


def test_the_examples_that_need_only_block_mesh_are_told_from_the_others():
    for name in ("backwardFacingStep2D", "pitzDaily", "squareBend"):
        meshing.require_block_mesh_alone(EXAMPLES / name)
    for name in ("mixerVessel2D", "motorBike", "pipeCyclic", "simpleCar", "turbineSiting"):
        with pytest.raises(InputError, match="(Allrun|makeMesh) runs"):
            meshing.require_block_mesh_alone(EXAMPLES / name)


@pytest.mark.parametrize("state", ["solved", "unsolved", "without fields"])
def test_a_mesh_made_in_parallel_is_reconstructed_and_its_background_ignored(foam, tmp_path, state):
    case = ducts.meshed(tmp_path / "case", foam)
    shutil.copytree(case / "0", tmp_path / "0")
    if state == "solved":
        foam.run(["simpleFoam"], case, case)
    whole = Case(case, case, foam)
    top_speed = whole.values("U").max()
    split = "numberOfSubdomains 2; method simple; coeffs { n (2 1 1); }"
    ducts.put(case, "system/decomposeParDict", split)
    foam.run(["decomposePar", "-latestTime"], case, case)
    for path in case.glob("processor*/constant/polyMesh/*ProcAddressing"):
        path.unlink()
    for path in case.glob("processor*/0" if state == "without fields" else "200"):
        shutil.rmtree(path)
    edit(case / "system/blockMeshDict", "(40 15 1)", "(20 8 1)")
    foam.run(["blockMesh"], case, case)

    staged = Case.stage(case, tmp_path / "copy", foam)
    assert (staged.mesh.cell_count, staged.solves) == (600, int(state != "solved"))
    assert (staged.folder / "constant/polyMesh/cellZones").exists()
    if state == "solved":
        assert staged.values("U").max() == pytest.approx(top_speed, rel=1e-5)


def test_a_stale_split_of_an_unsolved_case_is_ignored(foam, tmp_path):
    case = ducts.meshed(tmp_path / "case", foam)
    split = "numberOfSubdomains 2; method simple; coeffs { n (2 1 1); }"
    ducts.put(case, "system/decomposeParDict", split)
    foam.run(["decomposePar"], case, case)
    assert staging.processors(case) == []


def test_the_zones_of_the_porous_solver_act_in_our_copy(foam, tmp_path):
    zone = """z { type DarcyForchheimer; cellZone middle; d (1e5 1e5 1e5); f (4 4 4);
        coordinateSystem { origin (0 0 0); e1 (1 0 0); e2 (0 1 0); } }"""
    control = ducts.FILES["system/controlDict"].replace("simpleFoam", "porousSimpleFoam")
    files = {"constant/porosityProperties": zone, "system/controlDict": control}
    theirs = ducts.solved(tmp_path / "theirs", foam, "porousSimpleFoam", files=files)
    ours = Case.stage(ducts.meshed(tmp_path / "case", foam, files=files), tmp_path / "copy", foam)
    deficit = 2 - theirs.values("U")[280:320, 0].min()  # along the middle
    assert np.abs(ours.values("U") - theirs.values("U")).max() < 0.01 * deficit


def test_a_time_scheme_is_no_matter_to_the_steady_solver(foam, tmp_path):
    schemes = ducts.FILES["system/fvSchemes"].replace("steadyState", "Euler")
    case = ducts.written(tmp_path / "case", {"system/fvSchemes": schemes})
    assert Case.stage(case, tmp_path / "copy", foam).solves == 1
    edit(case / "system/controlDict", "simpleFoam", "pimpleFoam")
    with pytest.raises(InputError, match="transient"):
        Case.stage(case, tmp_path / "again", foam)


def test_a_case_for_the_solver_of_a_single_rotating_frame_is_told_so(foam, tmp_path):
    with pytest.raises(InputError, match="is for SRFSimpleFoam, not for simpleFoam.*MRF zone"):
        Case.stage(EXAMPLES.parent / "SRFSimpleFoam/mixer", tmp_path / "copy", foam)

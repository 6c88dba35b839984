"""Whole runs on conda-forge's v2412, as users get it, with every unknown that `init` proposes."""

import shutil
from pathlib import Path

import pytest

from dafoam_bc import InputError
from dafoam_bc.commands.doctor import survey
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from tests.foam import ducts
from tests.foam.current import BASHRC, CONDA, current
from tests.helpers import append, cli, summary

DEBIAN = "/usr/share/openfoam"
ON_PATH = f"{CONDA}/bin:/usr/bin:/bin"
CANOPY = {
    "constant/fvOptions": f"""canopy {{ type vectorSemiImplicitSource; {ducts.ZONE}
        volumeMode specific; sources {{ U {{
        explicit {{ type exprField; expression "-leaves*mag(U)*U"; }} implicit -0.5; }} }} }}""",
    "system/controlDict": ducts.FILES["system/controlDict"]
    + """libs (fusedFiniteVolume); functions {
        load { type readFields; libs (fieldFunctionObjects); fields (leaves); } }""",
    "system/fvSchemes": ducts.FILES["system/fvSchemes"].replace("d Gauss l", "d fusedGauss l"),
    "0/leaves": "dimensions [0 -1 0 0 0 0 0]; internalField uniform 0.5; boundaryField { "
    '".*" { type zeroGradient; } sides { type empty; } }',
}
SNAPPY = """castellatedMesh true; snap true; addLayers false; mergeTolerance 1e-6;
    geometry { dome { type searchableSphere; centre (1.2 0.5 -0.02); radius 0.33; } }
    castellatedMeshControls { maxLocalCells 9999; maxGlobalCells 9999; minRefinementCells 0;
        nCellsBetweenLevels 1; features (); resolveFeatureAngle 30; refinementRegions { }
        refinementSurfaces { dome { level (1 1); patchInfo { type wall; } } }
        locationInMesh (0.11 0.52 0.53); allowFreeStandingZoneFaces true; }
    snapControls { nSmoothPatch 2; tolerance 2; nSolveIter 10; nRelaxIter 3; }
    addLayersControls { relativeSizes true; layers { } expansionRatio 1; finalLayerThickness 0.3;
        minThickness 0.1; }
    meshQualityControls { #includeEtc "caseDicts/meshQualityDict"
        nSmoothScale 4; errorReduction 0.75; }"""
BOX = """vertices ((0 0 0)(3 0 0)(3 1 0)(0 1 0)(0 0 1)(3 0 1)(3 1 1)(0 1 1));
    blocks (hex (0 1 2 3 4 5 6 7) (15 5 5) simpleGrading (1 1 1));
    boundary (inlet { type patch; faces ((0 4 7 3)); } outlet { type patch; faces ((1 2 6 5)); }
    floor { type wall; faces ((0 3 2 1)); }
    roof { type wall; faces ((4 5 6 7)(0 1 5 4)(3 7 6 2)); });"""


def found(monkeypatch, bashrc=None, prefix=(), **variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    return find_openfoam.__wrapped__(bashrc, prefix)


@pytest.mark.parametrize(
    "way",
    [
        {"bashrc": BASHRC},
        {"bashrc": CONDA / "etc/conda/activate.d/openfoam_activate.sh"},
        {"PATH": ON_PATH},
        {"PATH": ON_PATH, "WM_PROJECT_DIR": str(CONDA)},
        {"PATH": ON_PATH, "WM_PROJECT_DIR": DEBIAN, "FOAM_ETC": f"{DEBIAN}/etc"},
        {"prefix": ("env", f"PATH={ON_PATH}"), "WM_PROJECT_DIR": DEBIAN},
    ],
    ids=["bashrc", "its own script", "on PATH", "active", "after another", "prefix"],
)
def test_a_conda_installation_is_found_with_its_own_files(monkeypatch, way):
    foam = found(monkeypatch, **way)
    assert foam.version == "v2412" and CONDA.samefile(foam.environment["WM_PROJECT_DIR"])
    assert (CONDA / "bin/mpirun").samefile(foam.mpirun)
    assert DEBIAN not in str(foam.environment)


def test_the_systems_version_takes_neither_the_files_nor_the_mpi_of_another(monkeypatch, tmp_path):
    (tmp_path / "mpirun").symlink_to(CONDA / "bin/mpirun")
    foam = found(monkeypatch, PATH=f"{tmp_path}:/usr/bin:/bin", WM_PROJECT_DIR=str(CONDA))
    assert (foam.version, foam.environment["WM_PROJECT_DIR"]) == ("1912", DEBIAN)
    assert Path(foam.mpirun).samefile("/usr/bin/mpirun")
    assert found(monkeypatch, prefix=("env",)).environment["WM_PROJECT_DIR"] == DEBIAN


def test_a_bashrc_that_brings_no_solver_does_not_select_another_versions(monkeypatch, tmp_path):
    (tmp_path / "etc").mkdir()
    shutil.copy(CONDA / "etc/controlDict", tmp_path / "etc")
    (tmp_path / "etc/bashrc").touch()
    with pytest.raises(InputError, match="files of OpenFOAM 2412.*simpleFoam is 1912"):
        found(monkeypatch, tmp_path / "etc/bashrc")


def test_doctor_gives_the_cure_for_an_mpi4py_of_another_mpi(monkeypatch):
    mpi4py = survey(BASHRC)[2]
    assert not mpi4py.found and "for another MPI" in mpi4py.detail
    monkeypatch.setenv(*mpi4py.detail.split()[-1].rstrip(".").split("="))
    assert survey(BASHRC)[2].found


def test_a_run_gives_the_same_in_serial_and_on_two_ranks_behind_a_prefix(tmp_path):
    """The duct has a metered inlet, and a canopy whose field only a function object loads."""
    inlet = {"inlet": "flowRateInletVelocity; volumetricFlowRate 0.1;"}
    ducts.proposed_study(tmp_path, current(), "--bashrc", BASHRC, files=CANOPY, U=inlet)
    assert not (tmp_path / "case/200/leaves").exists()
    cli("run", cwd=tmp_path, draws=False)
    serial = summary(tmp_path)
    assert all(serial["settings"][name] for name in ("stress", "inflow", "wall"))
    assert serial["inflow"]["speed"]["posterior"] == pytest.approx(2.04, abs=0.02)
    assert serial["linearisation"]["held"] == ["the source canopy (vectorSemiImplicitSource)"]
    assert serial["linearisation"]["held_mismatch"] < 0.2
    current().run(["simpleFoam"], tmp_path / "run/posterior", "posterior")

    study = tmp_path / "study.toml"
    prefix = f'prefix = ["env", "PATH={ON_PATH}"]'
    study.write_text(study.read_text().replace(f'bashrc = "{BASHRC}"', prefix))
    append(study, "[execution]\nranks_per_member = 2")
    cli("run", "--restart", cwd=tmp_path, draws=False)
    split = summary(tmp_path)
    for table, name in (("inflow", "speed"), ("quantities", "pressure drop")):
        one, two = serial[table][name], split[table][name]
        assert two["posterior"] == pytest.approx(one["posterior"], abs=0.1 * one["std"])
        assert two["std"] == pytest.approx(one["std"], rel=0.05)


def test_a_run_on_a_mesh_from_snappy_hex_mesh_finds_a_faster_inflow(tmp_path):
    foam = current()

    def dome(folder, speed):
        ducts.written(folder, {"system/blockMeshDict": BOX, "system/snappyHexMeshDict": SNAPPY})
        for path in folder.glob("0/*"):
            text = path.read_text().replace("floor", '"floor|dome"')
            path.write_text(text.replace("(2 0 0)", f"({speed} 0 0)"))
        for command in (["blockMesh"], ["snappyHexMesh", "-overwrite"], ["simpleFoam"]):
            foam.run(command, folder, folder)
        return Case(folder, folder, foam)

    truth = dome(tmp_path / "truth", 2.12)
    dome(tmp_path / "case", 2)
    points = [(x, y, z) for x in (0.5, 2.1) for y, z in ((0.5, 0.3), (0.3, 0.7), (0.7, 0.5))]
    speeds = Prober(truth).operator(Measurements.at(points, ["Ux"] * 6))(truth.flow)
    rows = (f"{x},{y},{z},{u},0.02\n" for (x, y, z), u in zip(points, speeds, strict=True))
    (tmp_path / "probes.csv").write_text("x,y,z,Ux,sigma\n" + "".join(rows))
    cli("init", "case", "--observations", "probes.csv", "--bashrc", BASHRC, cwd=tmp_path)
    cli("run", cwd=tmp_path, draws=False)
    result = summary(tmp_path)
    speed = result["inflow"]["speed"]
    assert abs(speed["posterior"] - 2.12) < 2 * speed["std"] < 0.06
    assert result["misfit"]["posterior"] < 1 < result["misfit"]["baseline"]

"""Other people's readers on `posterior/`. VTK's is the one inside ParaView."""

import shutil

import numpy as np
import pytest

from dafoam_bc.foam.case.case import Case
from tests.helpers import append, channel_study, cli, linearising

pytestmark = pytest.mark.xdist_group("readers")
FIELDS = ("U", "p", "nut", "UStd", "nutStd", "stress", "stressStd")


@pytest.fixture(scope="module", params=["ascii", "binary"])
def posterior(request, channel_cases, foam, tmp_path_factory):
    folder = linearising(channel_study(channel_cases, tmp_path_factory.mktemp("posterior")))
    append(folder / "study.toml", "[stress]\n[inflow]")
    append(folder / "case/system/controlDict", f"writeFormat {request.param};")
    cli("run", cwd=folder, draws=False)
    return Case(shutil.copytree(folder / "run/posterior", folder / "moved"), folder, foam)


def test_pyfoam_reads_it(posterior):
    from PyFoam.RunDictionary.ParsedParameterFile import ParsedParameterFile
    from PyFoam.RunDictionary.SolutionDirectory import SolutionDirectory

    case = SolutionDirectory(str(posterior.folder), archive=None, paraviewLink=False)
    assert case.getLast() == posterior.time.name
    controls = ParsedParameterFile(case.controlDict())
    assert controls["endTime"] > int(posterior.time.name)
    for name in FIELDS if controls["writeFormat"] == "ascii" else ():  # it parses no binary lists
        values = ParsedParameterFile(str(posterior.time / name))["internalField"].val
        found = np.array([getattr(each, "vals", each) for each in values])
        assert found == pytest.approx(posterior.values(name))


def test_fluidfoam_reads_it(posterior):
    import fluidfoam

    folder = str(posterior.folder)
    for name in FIELDS:
        found = fluidfoam.readfield(folder, posterior.time.name, name, verbose=False)
        assert pytest.approx(posterior.values(name)) == found.T
    centres = np.transpose(fluidfoam.readmesh(folder, verbose=False))
    assert centres == pytest.approx(posterior.mesh.centres)


def test_vtk_reads_it(posterior):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOGeometry import vtkOpenFOAMReader

    reader = vtkOpenFOAMReader(file_name=str(posterior.folder / "case.foam"))
    reader.UpdateInformation()
    reader.UpdateTimeStep(float(posterior.time.name))
    cells = reader.GetOutput().GetBlock(0).GetCellData()
    for name in FIELDS:
        found = vtk_to_numpy(cells.GetArray(name))
        found = found[:, [0, 3, 5, 1, 4, 2]] if "stress" in name else found
        assert found == pytest.approx(posterior.values(name), rel=1e-6, abs=1e-30)

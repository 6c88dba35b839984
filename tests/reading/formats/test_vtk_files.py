"""One linear flow on one grid, as VTK's own writers save it."""

import numpy as np
import pytest
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkFiltersGeneral import vtkImageDataToPointSet
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

from dafoam_bc import InputError
from tests.measured.test_loading import FILES, load
from tests.observations.ducts import duct_case
from tests.reading.test_extraction import read

FILTERS = {"structured": vtkImageDataToPointSet, "poly": vtkGeometryFilter}
FILTERS["unstructured"] = vtkAppendFilter
POINTS = np.array([[x, y, 0.05] for y in (0.1, 0.2, 0.3) for x in (1, 1.5, 2, 2.5)])
CENTRES = np.array([[x, y, 0.05] for y in (0.15, 0.25) for x in (1.25, 1.75, 2.25)])


def flow(points):
    x, y, _ = points.T
    return np.column_stack([x + y, x - y, 0 * x])


def write(path, kind, style, on_points=(), on_cells=()):
    grid = vtkImageData(dimensions=(4, 3, 1), origin=(1, 0.1, 0.05), spacing=(0.5, 0.1, 1))
    for data, arrays in ((grid.GetPointData(), on_points), (grid.GetCellData(), on_cells)):
        for name, values in dict(arrays).items():
            array = numpy_to_vtk(values.astype("f4"), deep=True)
            array.SetName(name)
            data.AddArray(array)
    if kind in FILTERS:
        grid = FILTERS[kind]()(grid)
    if "legacy" in style:
        writer = vtkIOLegacy.vtkDataSetWriter(file_type=2 if "binary" in style else 1)
    else:
        writer = vtkIOXML.vtkXMLDataSetWriter(data_mode=["ascii", "binary", "raw"].index(style))
        writer.SetEncodeAppendedData(False)
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    writer.Write()
    return path


def assert_the_flow(measured, points):
    for axis, kind in enumerate(["Ux", "Uy"]):
        own = measured[measured.kinds == kind]
        assert own.values == pytest.approx(flow(own.points)[:, axis])
        assert np.unique(own.points.round(6), axis=0) == pytest.approx(np.unique(points, axis=0))


@pytest.mark.parametrize(
    ("kind", "style", "name", "in_cells"),
    [
        ("image", "legacy", "velocity", False),
        ("unstructured", "legacy binary", "U", True),
        ("structured", "ascii", "Velocity [m/s]", True),
        ("poly", "binary", "V", False),
        ("unstructured", "raw", "UMean", False),
    ],
)
def test_each_kind_of_data_set_in_each_style(tmp_path, kind, style, name, in_cells):
    points = CENTRES if in_cells else POINTS
    arrays = {"on_cells" if in_cells else "on_points": {name: flow(points), "T": points[:, 0]}}
    assert_the_flow(read(write(tmp_path / "no suffix", kind, style, **arrays)), points)


def test_a_field_on_both_points_and_cells_is_used_once_and_a_mean_on_either_wins(tmp_path):
    path = write(tmp_path / "p.vtp", "poly", "binary", {"U": flow(POINTS)}, {"U": flow(CENTRES)})
    assert_the_flow(read(path), POINTS)
    assert_the_flow(read(path, zones={"cells": {}}), CENTRES)
    write(path, "poly", "binary", {"U": 2 * flow(POINTS)}, {"UMean": flow(CENTRES)})
    assert_the_flow(read(path), CENTRES)


def test_in_3d_a_planes_third_component_is_no_measurement_if_it_is_all_zero(tmp_path, foam):
    case = duct_case(tmp_path / "case", foam, z="wall")
    arrays = {"U": flow(POINTS), "vtkValidPointMask": POINTS[:, 0] > 1}
    measured = load(case, write(tmp_path / "p.vti", "image", "binary", arrays)).measured
    assert set(measured.kinds) == {"Ux", "Uy"}
    assert_the_flow(measured, POINTS[POINTS[:, 0] > 1])


def test_a_damaged_file_or_a_list_of_files_is_refused(tmp_path):
    whole = (FILES / "legacy.vtk").read_text()
    for text in (whole[:-20], whole.replace("POINT_DATA 6", "POINT_DATA 5")):
        with pytest.raises(InputError, match="p.vtk cannot be read as VTK"):
            read(tmp_path / "p.vtk", text)
    with pytest.raises(InputError, match="only lists other files"):
        read(tmp_path / "p.vtm", '<VTKFile type="vtkMultiBlockDataSet" version="1.0">')

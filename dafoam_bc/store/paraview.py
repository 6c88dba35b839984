"""Polygons with values on them, as a file that ParaView opens."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dafoam_bc.files import write_text


def write_polygons(path: Path, outlines: np.ndarray, fields: Mapping[str, np.ndarray]) -> None:
    """Write a .vtp file.

    Args:
        outlines: (polygons, most corners, 3). Shorter ones repeat their last corner.
        fields: each (polygons,), by its name. The first is shown when the file opens.
    """
    # VTK is slow to import, and most runs have no use for it.
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
    from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

    is_corner = np.ones(outlines.shape[:2], bool)
    is_corner[:, 1:] = np.diff(outlines, axis=1).any(axis=2)
    positions, corners = np.unique(outlines[is_corner], axis=0, return_inverse=True)
    offsets = np.append(0, np.cumsum(is_corner.sum(axis=1)))

    points = vtkPoints()
    points.SetData(numpy_to_vtk(positions, deep=True))
    polygons = vtkCellArray()
    polygons.SetData(*(numpy_to_vtkIdTypeArray(each, deep=True) for each in (offsets, corners)))
    surface = vtkPolyData()
    surface.SetPoints(points)
    surface.SetPolys(polygons)
    for name, values in fields.items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        surface.GetCellData().AddArray(array)
    surface.GetCellData().SetActiveScalars(next(iter(fields)))

    writer = vtkXMLPolyDataWriter()
    writer.SetInputData(surface)
    writer.SetDataModeToBinary()  # which is base 64, and so text
    writer.WriteToOutputStringOn()
    writer.Write()
    write_text(path, writer.GetOutputString())

"""A program: vtk_process.py KIND MOST_ROWS FILE writes a VTK file's arrays to its output, as .npz.

`points` (n, 3) are the points, `points_names` the names of the arrays on them, and `points_0` and
so on those arrays. `cells` are the cells' centres, and have the same. A fault ends it with a line.
"""

import io
import re
import sys
from typing import Any

import numpy as np
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkFiltersCore import vtkCellCenters

_SINGLE_DIGITS = 7


def read(kind: str, path: str) -> Any:
    """The data set, or None. VTK logs its faults and carries on."""
    if kind == "legacy":
        reader: Any = vtkIOLegacy.vtkDataSetReader()
        for attribute in ("Scalars", "Vectors", "Normals", "Fields"):
            getattr(reader, f"ReadAll{attribute}On")()
    else:
        reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    reader.SetFileName(path)
    reader.Update()
    return reader.GetOutput()


def as_typed(array: Any) -> np.ndarray:
    """In double precision, with a single's 0.1 as 0.1, so that a point on a wall stays on it."""
    values = vtk_to_numpy(array)
    if values.dtype != np.float32:
        return values.astype(float)
    values = values.astype(float)
    size = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1)
    factor = 10 ** (_SINGLE_DIGITS - 1 - np.floor(np.log10(size)))
    return np.round(values * factor) / factor


def arrays_of(data_set: Any, place: str) -> dict[str, np.ndarray]:
    """Its points, and the arrays of numbers on them."""
    count = data_set.GetNumberOfPoints()
    on_points = data_set.GetPointData()
    arrays = [on_points.GetArray(number) for number in range(on_points.GetNumberOfArrays())]
    arrays = [each for each in arrays if each is not None and each.GetDataTypeAsString() != "bit"]
    if any(each.GetNumberOfTuples() != count for each in arrays):
        sys.exit(f"an array does not have a value for each of its {count} {place}")
    points = data_set.GetPoints() if count else None
    return {
        place: as_typed(points.GetData()) if points else np.empty((0, 3)),
        f"{place}_names": np.array([each.GetName() or "" for each in arrays], str),
        **{f"{place}_{number}": as_typed(each) for number, each in enumerate(arrays)},
    }


def centres_of(data_set: Any) -> Any:
    """A data set of the cells' centres, with the cells' arrays. Empty if there are none."""
    centres = vtkCellCenters()
    if not data_set.GetCellData().GetNumberOfArrays():
        return centres.GetOutput()
    if data_set.CheckAttributes():
        sys.exit("an array does not have a value for each of its cells")
    centres.SetInputData(data_set)
    centres.Update()
    return centres.GetOutput()


def main(kind: str, most_rows: str, path: str) -> None:
    log = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(log)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    data_set = read(kind, path)
    if faults := re.findall(r"(?m)^(?:ERROR|Generic Warning|Warning).*\n(.*)", log.GetOutput()):
        sys.exit(re.sub(r"^vtk\w+ \(\w+\): ", "", faults[0]).strip())
    if data_set is None or not data_set.GetNumberOfPoints():
        sys.exit("it has no points")
    if max(data_set.GetNumberOfPoints(), data_set.GetNumberOfCells()) > int(most_rows):
        sys.exit(f"it is past the limit of {int(most_rows):,} points or cells")
    arrays: dict[str, Any] = arrays_of(data_set, "points")
    arrays |= arrays_of(centres_of(data_set), "cells")
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    sys.stdout.buffer.write(stream.getvalue())


if __name__ == "__main__":
    main(*sys.argv[1:])

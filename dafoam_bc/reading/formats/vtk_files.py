"""VTK's files, legacy and XML, of any kind of data set.

VTK's own readers are run in a process of their own, as a damaged file can crash them.
"""

import io
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.reading.tables import limits
from dafoam_bc.reading.tables.headings import MEASURED, heading
from dafoam_bc.reading.tables.source import VTK, DataFile, RawTable
from dafoam_bc.reading.tables.units import split_unit

_PROGRAM = Path(__file__).with_name("vtk_process.py")
_LEGACY = re.compile(rb"(?i)\W*# *vtk +DataFile")
_XML = re.compile(rb"""<VTKFile\b[^>]*?\stype\s*=\s*["'](\w+)""")
_DATA_SETS = ("PolyData", "UnstructuredGrid", "StructuredGrid", "RectilinearGrid", "ImageData")
_BYTES_SEARCHED = 2000
_PLACES = ("points", "cells")
_SECONDS = 600
"""Far more than the largest file takes. A reader may loop on a damaged one."""
Columns = dict[str, np.ndarray]


def table(source: DataFile, data: bytes) -> RawTable | None:
    """A row for each point; and for each cell's centre, if the cells have what the points lack."""
    xml = _XML.search(data[:_BYTES_SEARCHED])
    if not xml and not _LEGACY.match(data[:_BYTES_SEARCHED]):
        return None
    kind = xml[1].decode() if xml else "legacy"
    if kind not in (*_DATA_SETS, "legacy"):
        raise InputError(
            f"{source.path} is a VTK {kind}, which only lists other files. Name those, or save it "
            "from ParaView as one file, after Merge Blocks."
        )
    arrays = _arrays(source.path, kind)
    parts = {place: _columns(arrays, place) for place in _PLACES}
    remarks = []
    if not source.zones:
        on_both = [title for title in parts["cells"] if title in parts["points"]]
        parts["cells"] = {t: each for t, each in parts["cells"].items() if t not in on_both}
        if any(heading(title).meaning in MEASURED for title in on_both):
            remarks.append('Its point data are used; zones = "cells" takes the cells\' instead.')
        parts = {place: own for place, own in parts.items() if _is_wanted(source, own)} or parts
    parts = {
        place: dict(zip("xyz", arrays[place].T, strict=True)) | own
        for place, own in parts.items()
        if own or (place == "points" and not any(parts.values()))
    }
    counts = [len(arrays[place]) for place in parts]
    titles = list(dict.fromkeys(title for own in parts.values() for title in own))
    columns = [
        np.concatenate([own.get(title, np.nan * own["x"]) for own in parts.values()])
        for title in titles
    ]
    return RawTable(
        format=VTK,
        titles=titles,
        arrays=columns,
        zones=np.repeat(np.arange(len(parts)), counts) if source.zones or len(parts) > 1 else None,
        zone_names=list(parts),
        remarks=remarks,
    )


def _is_wanted(source: DataFile, columns: Columns) -> bool:
    chosen = {str(key).lower() for key in source.columns.values()}
    return any(heading(title).meaning in MEASURED or title.lower() in chosen for title in columns)


def _arrays(path: Path, kind: str) -> dict[str, np.ndarray]:
    """What `vtk_process.py` makes of the file."""
    command = [sys.executable, "-P", str(_PROGRAM), kind, str(limits.MAX_ARRAY_ROWS)]
    try:
        done = subprocess.run([*command, path.absolute()], capture_output=True, timeout=_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(f"{path} is no sound VTK file: its reading never ends.") from None
    if done.returncode:
        lines = done.stderr.decode(errors="replace").strip().splitlines()
        cause = lines[-1][:200] if lines and done.returncode > 0 else "its reader crashed"
        raise InputError(f"{path} cannot be read as VTK ({cause}). Save it again.")
    return dict(np.load(io.BytesIO(done.stdout), allow_pickle=False))


def _columns(arrays: dict[str, np.ndarray], place: str) -> Columns:
    """The arrays on the points or the cells, by titles such as `p` and `U_x`."""
    columns = {}
    for number, title in enumerate(arrays[f"{place}_names"].tolist()):
        values = arrays[f"{place}_{number}"]
        if title == "vtkGhostType":  # hidden, or a copy of another piece's
            title = "invalid"
        if values.ndim == 1 and title not in tuple("xyz"):
            columns[title] = values
        elif values.ndim == 2 and values.shape[1] <= 3:
            name, unit = split_unit(title)
            for axis, component in zip("xyz", values.T, strict=False):
                columns[f"{name}_{axis} [{unit}]" if unit else f"{name}_{axis}"] = component
    return columns

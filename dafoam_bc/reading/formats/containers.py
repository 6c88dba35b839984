"""Named arrays from NumPy's, MATLAB's, HDF5 and NetCDF files. None may run code or name a file."""

import io
import math
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.reading.tables import limits
from dafoam_bc.reading.tables.headings import heading
from dafoam_bc.reading.tables.units import COORDINATES

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_PREAMBLE = 512
"""Bytes before the HDF5 in a .mat file of version 7.3."""


class Stored(NamedTuple):
    """An array, with any unit and names of axes. NaN marks what its file says is missing."""

    values: np.ndarray
    unit: str | None = None
    axes: tuple[str, ...] = ()


Arrays = dict[str, Stored]
"""By their paths, such as `plane/u`."""


def stored_arrays(path: Path, data: bytes) -> tuple[str, Arrays] | None:
    """The format's name and its arrays of numbers, or None if it is none of these."""
    if _HDF5 in (data[:8], data[_MATLAB_PREAMBLE:][:8]):
        name = "HDF5"
        read = _hdf5
    elif data.startswith(b"MATLAB 5"):
        name = "MATLAB"
        read = _matlab
    elif data[:3] == b"CDF" and data[3:4] in (b"\1", b"\2", b"\5"):
        name = "NetCDF"
        read = _netcdf
    elif data.startswith(b"\x93NUMPY") or (data.startswith(b"PK") and b".npy" in data[:300]):
        name = "NumPy"
        read = _numpy
    else:
        return None
    try:
        found = dict(read(path, io.BytesIO(data)))
    except InputError:
        raise
    except Exception as error:  # each library has its own, and passes on those of zlib
        raise InputError(f"{path} is no sound {name} file ({error}). Save it again.") from None
    return name, {key: each for key, each in found.items() if each.values.size}


def _check(path: Path, shapes: Iterable[Iterable[int]]) -> None:
    if sum(map(math.prod, shapes)) > limits.MAX_ARRAY_VALUES:
        raise limits.too_many_values(path)


def _numpy(path: Path, stream: io.BytesIO) -> Iterator[tuple[str, Stored]]:
    if zipfile.is_zipfile(stream):
        _check(path, ([item.file_size // 8] for item in zipfile.ZipFile(stream).infolist()))
    stream.seek(0)
    loaded = np.load(stream, allow_pickle=False)
    for name in [path.stem] if isinstance(loaded, np.ndarray) else loaded.files:
        try:
            yield from _unpacked(name, loaded if isinstance(loaded, np.ndarray) else loaded[name])
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise


def _matlab(path: Path, stream: io.BytesIO) -> Iterator[tuple[str, Stored]]:
    from scipy.io import loadmat, whosmat

    _check(path, (shape for _, shape, _ in whosmat(stream)))
    contents = loadmat(stream, simplify_cells=True)
    # PIVlab gives one text for all its units: "[m] respectively [m/s]".
    units = str(contents.get("units", "")).replace("[", "]").split("]")[1::2]
    for key, value in contents.items():
        for name, stored in _unpacked(key, value):
            if len(units) == 2 and name[0] in "xyuv" and name[1:2] in ("", "_"):
                stored = stored._replace(unit=units[name[0] in "uv"])
            yield name, stored


def _unpacked(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
    """Go into structures. A list of like arrays is stacked, as snapshots are."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {key: value[key] for key in value.dtype.names}
    if isinstance(value, Mapping):
        for key, each in value.items():
            yield from _unpacked(f"{name}/{key}", each)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        items = list(value if isinstance(value, list) else value.ravel())
        if any(isinstance(each, Mapping) for each in items):
            for number, each in enumerate(items, 1):
                yield from _unpacked(f"{name}({number})", each)
        elif len({np.shape(each) for each in items}) == 1 and np.array(items).dtype != object:
            yield from _unpacked(name, np.array(items))
    elif (array := np.asarray(value)).dtype.kind in "fiub":
        yield name, Stored(array)


def _netcdf(path: Path, stream: io.BytesIO) -> Iterator[tuple[str, Stored]]:
    from scipy.io import netcdf_file

    with netcdf_file(stream) as file:
        for name, each in file.variables.items():
            if each.data.dtype.kind in "fiu":
                yield name, _described(each.data, vars(each), each.dimensions)


def _hdf5(path: Path, stream: io.BytesIO) -> Iterator[tuple[str, Stored]]:
    import h5py  # slow to import, and seldom needed

    with h5py.File(stream) as file:
        items: dict[str, Any] = {}
        file.visititems(lambda name, item: items.update({name: item}))
        items |= dict(_linked(file, items))
        sets = {
            name: each
            for name, each in items.items()
            if isinstance(each, h5py.Dataset)
            and not (name.startswith("#") or each.external or each.is_virtual or each.shape is None)
            and b"not a netCDF variable"
            not in np.asarray(each.attrs.get("NAME", ""), "S").tobytes()
            and each.attrs.get("MATLAB_class") != b"char"
        }
        _check(path, ([each.size, max(each.dtype.itemsize // 8, 1)] for each in sets.values()))
        for name, each in sets.items():
            if h5py.check_ref_dtype(each.dtype):  # a cell array of MATLAB's
                cells = [file[link] for link in each[()].ravel() if link]
                cells = [
                    cell
                    for cell in cells
                    if cell.name in items
                    and isinstance(cell, h5py.Dataset)
                    and not (cell.external or cell.is_virtual)
                ]
                _check(path, (cell.shape for cell in cells))
                yield from _unpacked(name, [cell[()] for cell in cells])
            elif each.dtype.kind in "fiub":
                axes = (
                    [name]
                    if each.is_scale
                    else [d[0].name if len(d) else d.label for d in each.dims]
                )
                names = tuple(axis.rsplit("/")[-1] for axis in axes) if all(axes) else ()
                yield name, _described(each[()], each.attrs, names)
            elif each.dtype.names:
                yield from _unpacked(name, each[()])


def _linked(file: Any, items: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """What groups have by links within the file, but for values that are known by another name."""
    import h5py

    groups = [("", file), *((f"{n}/", e) for n, e in items.items() if isinstance(e, h5py.Group))]
    for prefix, group in groups:  # which grows, by the groups that are linked to
        for name in (name for name in group if prefix + name not in items):
            if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
                continue
            target = group.get(name)
            if isinstance(target, h5py.Group) and prefix[:-1] in ("", *items):
                groups.append((f"{prefix}{name}/", target))
            elif meaning := heading(name).meaning:
                own = [key.rpartition("/")[2] for key, each in items.items() if each == target]
                if own and (meaning in COORDINATES or not heading(own[0]).meaning):
                    yield prefix + name, target


def _described(raw: np.ndarray, attributes: Mapping[str, Any], axes: tuple[str, ...]) -> Stored:
    """Apply the attributes of the CF conventions: what is missing, the packing, and the unit."""
    values = np.array(raw, float)
    for key in ("_FillValue", "missing_value"):
        if key in attributes:
            values[np.isin(raw, np.asarray(attributes[key], np.asarray(raw).dtype))] = np.nan
    factor, offset = (
        float(np.ravel(attributes.get(key, usual))[0])
        for key, usual in (("scale_factor", 1), ("add_offset", 0))
    )
    unit = next(
        (attributes[key] for key in ("units", "unit", "Units", "Unit") if key in attributes), ""
    )
    unit = np.ravel(unit)[0] if np.size(unit) else ""
    text = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
    return Stored(values * factor + offset, text.strip("[] ") or None, axes)

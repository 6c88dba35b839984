"""A table from named arrays: of points, of grids with their axes, or of stacks of snapshots."""

import re
from collections import defaultdict
from collections.abc import Collection
from os.path import commonprefix

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.reading.formats.containers import Arrays, Stored
from dafoam_bc.reading.tables import limits
from dafoam_bc.reading.tables.headings import heading
from dafoam_bc.reading.tables.source import DataFile, RawTable
from dafoam_bc.reading.tables.units import COORDINATES

_VECTORS = re.compile(
    r"(?i)(mean_?)?(u|velocity|wallshearstress)(_?(mean|avg|ave|average|vectors?|field))?|points"
)
_PIVLAB = {"u_original": "u", "v_original": "v", "typevector_original": "typevector"}
_MOST_COLUMNS = 200
"""Of a matrix that is taken as a table."""


def table(source: DataFile, format_name: str, stored: Arrays) -> RawTable:
    """Each group that holds a measured quantity is a zone. It may use its neighbours' arrays."""
    groups: dict[str, Arrays] = defaultdict(dict)
    for key, each in stored.items():
        if each.values.size > limits.MAX_ARRAY_ROWS:
            raise limits.too_many_values(source.path)
        group, _, name = key.rpartition("/")
        groups[group][name] = _squeezed(each)
    anywhere = {size for own in groups.values() for size in _coordinate_sizes(own)}
    groups = {group: _with_components(_as_pivlab(own), anywhere) for group, own in groups.items()}
    if not source.snapshots:
        groups = {group: _without_stacks(source, own) for group, own in groups.items()}
    leaders = {group: main for group, own in groups.items() if (main := _leader(source, own))}
    if not leaders:
        return _matrix(source, format_name, stored)
    parts = []
    zones = []
    names: list[str] = []
    for group, leader in leaders.items():
        columns, snapshots = _columns(
            source, _near(source, group, groups, leaders) | groups[group], leader
        )
        parts.append(columns)
        zones.append(len(names) + snapshots)
        count = snapshots.max() + 1
        names += [f"{group} {n + 1}".strip() for n in range(count)] if count > 1 else [group]
    titles = list(dict.fromkeys(title for part in parts for title in part))
    return RawTable(
        format=format_name,
        titles=titles,
        arrays=[
            np.concatenate(
                [p.get(title, np.full(len(z), np.nan)) for p, z in zip(parts, zones, strict=True)]
            )
            for title in titles
        ],
        zones=np.concatenate(zones) if len(names) > 1 else None,
        zone_names=names,
    )


def _near(
    source: DataFile, group: str, groups: dict[str, Arrays], measured: Collection[str]
) -> Arrays:
    """The arrays of the groups that are not `measured`: of each name, that nearest to `group`."""

    def nearness(other: str) -> tuple[int, bool]:
        return len(commonprefix([group.split("/"), other.split("/")])), group.startswith(other)

    found: Arrays = {}
    origins: dict[str, str] = {}
    for other in sorted((each for each in groups if each not in measured), key=nearness)[::-1]:
        for name, each in groups[other].items():
            first = origins.setdefault(name, other)
            is_rival = nearness(first) == nearness(other) and name not in groups[group]
            is_equal = np.array_equal(found.setdefault(name, each).values, each.values, True)
            if is_rival and not is_equal and _role(source, name):
                raise InputError(
                    f"{source.path}: both {other}/{name} and {first}/{name} could go with "
                    f"{group or 'its values'}. Save each group with its own {name}."
                )
    return found


def _squeezed(stored: Stored) -> Stored:
    axes = tuple(name for name, n in zip(stored.axes, stored.values.shape, strict=False) if n > 1)
    return Stored(stored.values.squeeze(), stored.unit, axes)


def _as_pivlab(own: Arrays) -> Arrays:
    """PIVlab saves vectors as found and as filtered. The former, with the latter's verdicts."""
    if "u_original" not in own:
        return own
    renamed = {_PIVLAB.get(name, name): each for name, each in own.items()}
    verdicts = renamed.pop("typevector_filtered", None)
    return renamed | ({"typevector": verdicts} if verdicts else {})


def _coordinate_sizes(own: Arrays) -> set[int]:
    return {each.values.size for name, each in own.items() if heading(name).meaning in COORDINATES}


def _with_components(own: Arrays, sizes_anywhere: set[int]) -> Arrays:
    """Split arrays of vectors, such as U of shape (points, 3), into `U:0` and so on."""
    found = {}
    has_v = any(heading(name).meaning == "Uy" for name in own)
    sizes = _coordinate_sizes(own) or sizes_anywhere
    for name, (values, unit, axes) in own.items():
        short = [
            axis for axis in {0, values.ndim - 1} if values.ndim > 1 and values.shape[axis] <= 3
        ]
        is_grid = len(sizes & set(values.shape)) == values.ndim or values.size in sizes
        if _VECTORS.fullmatch(name) and short and not is_grid and not (has_v and name[0] in "uU"):
            others = tuple(a for n, a in enumerate(axes) if n != max(short))
            for index, part in enumerate(np.moveaxis(values, max(short), 0)):
                found[f"{name}:{index}"] = Stored(part, unit, others)
        else:
            found[name] = Stored(values, unit, axes)
    return found


def _without_stacks(source: DataFile, own: Arrays) -> Arrays:
    """Drop the stacks of snapshots, if a group also has a mean of one of them."""
    mean_axes = {
        heading(n).meaning: each.values.ndim for n, each in own.items() if heading(n).is_mean
    }
    stacks = [
        each.values.shape
        for name, each in own.items()
        if heading(name).meaning and 0 < mean_axes.get(heading(name).meaning, 0) < each.values.ndim
    ]
    if source.columns or source.zones:
        return own
    return {name: each for name, each in own.items() if each.values.shape not in stacks}


def _role(source: DataFile, name: str) -> str | None:
    keys = {ours: str(key).lower() for ours, key in source.columns.items()}
    given = (ours for ours, key in keys.items() if name.lower() in (key, key.split(" [")[0]))
    return next(given, None) or heading(name).meaning


def _leader(source: DataFile, own: Arrays) -> str | None:
    """The largest array of a measured quantity, whose shape the others must fit."""
    roles = {name: _role(source, name) for name in own}
    names = [
        n for n, role in roles.items() if role and role not in COORDINATES and "sigma" not in role
    ]
    return max(names, key=lambda name: own[name].values.size, default=None)


def _columns(
    source: DataFile, own: Arrays, leader: str
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Flatten all that fit the leader, by their titles. Returns also each row's snapshot."""
    shape = own[leader].values.shape
    axes = tuple(source.axes) or own[leader].axes
    if len(axes) not in (0, len(shape)):
        raise InputError(
            f"{source.path}: {leader} has the shape {shape}. Give `axes` one name for each."
        )
    columns = {}
    placed: set[int] = set()
    for name, (values, unit, own_axes) in own.items():
        role = _role(source, name)
        spans = [
            list(range(first, first + values.ndim))
            for first in range(len(shape) - values.ndim + 1)
            if shape[first : first + values.ndim] == values.shape
        ]
        labels = (name,) if source.axes and values.ndim == 1 else own_axes
        if named := [
            each for each in spans if labels and axes and tuple(axes[a] for a in each) == labels
        ]:
            spans = named
        if role and values.ndim and len(spans) != 1:
            raise InputError(
                f"{source.path}: it is unclear how {name}, of shape {values.shape}, goes with "
                f'{leader}, of shape {shape}. Name that one\'s axes, as in axes = ["y", "x"], or '
                "save both in one shape."
            )
        if not spans or (not values.ndim and role not in (*COORDINATES, "sigma")):
            continue
        spread = values.reshape([n if axis in spans[0] else 1 for axis, n in enumerate(shape)])
        full = np.broadcast_to(spread, shape).astype(float)
        columns[f"{name} [{unit}]" if unit else name] = full.ravel()
        if role in COORDINATES:
            placed |= {a for a in spans[0] if (np.abs(np.diff(full, axis=a)) > 0).any()}
    if not own[leader].values.ndim:
        columns[leader] = own[leader].values.astype(float).ravel()
    counts = [1 if axis in placed or not placed else n for axis, n in enumerate(shape)]
    return columns, np.broadcast_to(
        np.arange(np.prod(counts, dtype=int)).reshape(counts), shape
    ).ravel()


def _matrix(source: DataFile, format_name: str, stored: Arrays) -> RawTable:
    """A file's one matrix, as a table whose columns have only numbers."""
    matrices = [each.values for each in stored.values() if each.values.size > 1]
    if len(matrices) != 1 or matrices[0].ndim != 2 or matrices[0].shape[1] > _MOST_COLUMNS:
        names = [f"{name} {each.values.shape}" for name, each in stored.items()]
        raise InputError(
            f"{source.path} has no array that is named as a measurement, only "
            f"{', '.join(names[:40]) or 'none'}. Say which is which, as in "
            'columns = { x = "X1", Ux = "vel" }.'
        )
    columns = list(matrices[0].astype(float).T)
    titles = [f"#{n + 1}" for n in range(len(columns))]
    return RawTable(format=format_name, titles=titles, arrays=columns)

"""Horizontal components of velocity, from a speed and its direction."""

import re
from collections.abc import Collection

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.observations.kinds import VELOCITY
from dafoam_bc.observations.turning import Values
from dafoam_bc.reading.tables.headings import MEASURED
from dafoam_bc.reading.tables.numbers import is_value, loose_numbers
from dafoam_bc.reading.tables.source import Account, Column, DataFile
from dafoam_bc.reading.tables.units import split_unit

BEARING = "direction"
"""Our name for where a wind comes from, clockwise from north."""
ANGLE = "angle"
"""And for where a flow goes, anticlockwise from +x."""
USUAL_NORTH = (0, 1, 0)
_MEAN = "(?:mean|avg|average)?"
_BEARINGS = re.compile(f"{_MEAN}(?:(?:wind|compass)?(?:from)?dir(?:ection)?|wd|wdir){_MEAN}")
_ANGLES = re.compile(f"{_MEAN}(?:(?:flow|wind|yaw|velocity)?angle|flowdir(?:ection)?|theta){_MEAN}")
_DEGREES = re.compile(r"(?i)(?:°|deg(?:rees?)?)\s*(?:[nt]|true|from n(?:orth)?)?")
_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split()
_ROUNDING = 1e-12


def direction_column(
    source: DataFile, columns: dict[str, Column], spare: Collection[Column], account: Account
) -> dict[str, Column]:
    """Find among the `spare` columns the direction of a speed that comes without components."""
    is_chosen = BEARING in columns or ANGLE in columns
    components = {"Ux", "Uy"} & columns.keys()
    is_speed_alone = "Umag" in columns and not components
    if is_chosen and not is_speed_alone:
        raise InputError(
            f"{source.path}: a direction is used only with a speed that has no Ux or Uy beside it. "
            'Name the speed, as in columns = { Umag = "speed" }, and `ignore` the components.'
        )
    if is_chosen:
        return {}
    bearings = list(filter(is_bearing, spare))
    if not is_speed_alone:
        return _with_unnamed_speed(columns, spare, bearings[0], account) if bearings else {}
    is_wind = columns["Umag"].heading.is_remote and "Umag" not in source.columns
    if len(bearings) == 1 and not source.read and (source.north or is_wind):
        return {BEARING: bearings[0]}
    angles = [each for each in spare if _ANGLES.fullmatch(_stem(each))]
    for column in (*bearings, *angles):
        account.warnings.append(
            f"The speed is fitted without '{column.title}'. To use that, set columns = "
            f'{{ {BEARING} = "{column.title}" }} if it is the bearing that the wind comes from, '
            f'or {{ {ANGLE} = "{column.title}" }} if it is measured from +x towards +y.'
        )
    return {}


def _with_unnamed_speed(
    columns: dict[str, Column], spare: Collection[Column], bearing: Column, account: Account
) -> dict[str, Column]:
    """Beside a direction, `velocity` is a speed; and so, perhaps, is a lone `U` or `V`."""
    speeds = [each for each in spare if _stem(each) in ("velocity", "vel", "wind")]
    if len(speeds) == 1 and not columns.keys() & set(MEASURED):
        return {"Umag": speeds[0], BEARING: bearing}
    components = [name for name in VELOCITY[:2] if name in columns]
    if len(components) == 1 and len(_stem(lone := columns[components[0]])) == 1:
        account.warnings.append(
            f"'{lone.title}' is taken as {components[0]}. If it is the speed that goes with "
            f"'{bearing.title}', set columns = {{ Umag = \"{lone.title}\", {BEARING} = "
            f'"{bearing.title}" }}.'
        )
    return {}


def is_bearing(column: Column) -> bool:
    return bool(_BEARINGS.fullmatch(_stem(column)))


def _stem(column: Column) -> str:
    return re.sub(r"(?:deg|degrees|rad|°)$", "", column.stem)


def radians(source: DataFile, column: Column, cells: np.ndarray | list[str]) -> np.ndarray:
    """Read a column of degrees, radians or compass points. NaN where it has no direction."""
    angles = np.array(loose_numbers(cells))
    unit = split_unit(column.title)[1]
    if re.search(r"(?i)(?:\b|_)rad(?:ians?)?\b", column.title):
        angles = np.degrees(angles)
    elif unit and not _DEGREES.fullmatch(unit) and unit != "-":
        raise InputError(
            f"{source.path}, column '{column.title}': the unit '{unit}' is not known for a "
            "direction. Give it in deg or rad."
        )
    for index, cell in enumerate(cells) if isinstance(cells, list) else ():
        if cell.upper() in _POINTS:
            angles[index] = 360 * _POINTS.index(cell.upper()) / len(_POINTS)
        elif not is_value(cell):
            angles[index] = loose_numbers([cell.removesuffix("°").strip()])[0]
    is_filler = (np.abs(angles) > 360) | np.isin(angles, source.fill_values)
    return np.radians(np.where(is_filler, np.nan, angles))


def resolved(
    source: DataFile, columns: list[Values], name: str, angles: np.ndarray, account: Account
) -> list[Values]:
    """Replace the speed among `columns` by two components, each with the speed's sigma.

    Args:
        name: BEARING or ANGLE.
        angles: (rows,) in radians. A row with NaN keeps its speed.
    """
    if name == BEARING:
        north, east = _compass(source, account)
        towards = -np.outer(np.cos(angles), north) - np.outer(np.sin(angles), east)
        axes = np.flatnonzero(np.abs(north) + np.abs(east))
    else:
        towards = np.column_stack([np.cos(angles), np.sin(angles)])
        axes = np.arange(2)
    towards[np.abs(towards) < _ROUNDING] = 0
    speed = next(each for each in columns if each.kind == "Umag")
    components = [
        speed._replace(kind=VELOCITY[axis], values=speed.values * towards[:, axis]) for axis in axes
    ]
    undirected = speed._replace(values=np.where(np.isnan(angles), speed.values, np.nan))
    if count := np.count_nonzero(np.isfinite(undirected.values) & speed.valid):
        account.remarks.append(f"{count:,} of its speeds have no direction, and are fitted alone.")
    for each in components:
        account.titles[each.kind] = f"{account.titles['Umag']} and {account.titles[name]}"
    return [*components, undirected, *(each for each in columns if each is not speed)]


def _compass(source: DataFile, account: Account) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors (3,) to the north and to the east. Up is z, or y if north has a part along z."""
    north = np.array(source.north or USUAL_NORTH, float)
    if north[1] and north[2]:
        raise InputError(f"{source.path}: `north` must be level, so with a zero for y or for z.")
    north /= np.linalg.norm(north)
    east = np.cross(north, [0, 1, 0] if north[2] else [0, 0, 1])
    account.uses_north = True
    account.remarks.append(
        f"Its direction is taken as where the wind comes from, with north along {_named(north)} "
        f"and east along {_named(east)}. `north` changes that."
    )
    return north, east


def _named(direction: np.ndarray) -> str:
    if np.count_nonzero(direction) > 1:
        return str((direction.round(3) + 0).tolist())
    axis = np.flatnonzero(direction)[0]
    return f"{'+' if direction[axis] > 0 else '-'}{'xyz'[axis]}"

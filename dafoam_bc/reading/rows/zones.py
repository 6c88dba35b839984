"""Choosing a file's zones, and the constants that stand in for columns."""

from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase

import numpy as np

from dafoam_bc.errors import InputError, nearest
from dafoam_bc.reading.rows.groups import blocks_of
from dafoam_bc.reading.rows.one_flow import rows_where
from dafoam_bc.reading.rows.statistics import holds_fluctuations
from dafoam_bc.reading.tables.headings import heading, stations
from dafoam_bc.reading.tables.source import Account, DataFile, RawTable, some

WALL = "wall"
"""The one key of a zone that is no constant."""


def chosen_rows(
    source: DataFile, table: RawTable, account: Account
) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the rows to use, and the name of each one's zone."""
    zones = None if table.zones is None else (table.zones, list(table.zone_names))
    if zones is None and source.zones:
        zones = blocks_of(table)
        if zones is None:
            raise InputError(f"{source.path} has no zones. Remove `zones`.")
    of_rows, names = zones or (np.zeros(len(table.numbers), int), [""])
    names = _made_distinct(names)
    is_wanted = _wanted_zones(source, names, np.unique(of_rows), account)
    rows = rows_where(source, table, np.flatnonzero(is_wanted[of_rows]))
    if not len(rows):
        raise InputError(f"{source.path} has no rows of numbers in those `zones`. Choose others.")
    return rows, np.array(names, object)[of_rows[rows]]


def _made_distinct(names: list[str]) -> list[str]:
    distinct = []
    seen = set()
    for number, name in enumerate(names, 1):
        distinct.append(f"{name} ({number})" if name in seen else name)
        seen.add(name)
    return distinct


def _wanted_zones(
    source: DataFile, names: list[str], filled: np.ndarray, account: Account
) -> np.ndarray:
    """Booleans (zones,): those that the study names, or else all that may hold a mean.

    Args:
        filled: the numbers of the zones that have rows.
    """
    for key in source.zones:
        if not any(_is_called(name, key) for name in names):
            offer = some([f'"{name}"' for name in names if name], 30)
            raise InputError(f"{source.path} has no zone '{key}'. Choose from: {offer}.")
    if source.zones:
        return np.array([keys_of(source, name) is not None for name in names])
    is_mean = np.array([not holds_fluctuations(name) for name in names])
    if source.snapshots or not is_mean[filled].any():
        return np.ones(len(names), bool)
    if others := [f'"{names[zone]}"' for zone in filled if not is_mean[zone]]:
        account.remarks.append(f"Zones that hold no mean are left out: {some(others)}.")
    return is_mean


def _is_called(name: str, key: str) -> bool:
    name = "".join(name.lower().split())
    key = "".join(key.lower().split())
    return name == key or fnmatchcase(name, key.replace("[", "[[]"))


def keys_of(source: DataFile, zone: str) -> Mapping[str, float | str | list[str]] | None:
    """What the study says of a zone, or None if it does not name it."""
    return next((keys for name, keys in source.zones.items() if _is_called(zone, name)), None)


def constant_columns(
    source: DataFile,
    zones: np.ndarray,
    wanted: Collection[str],
    from_titles: Collection[str] | None = None,
    account: Account | None = None,
) -> dict[str, tuple[str, np.ndarray]]:
    """By our name for it: each constant's heading, and its value in each row of these `zones`.

    They are the study's or, for the coordinates `from_titles`, those that the zones' names give.
    """
    found: dict[str, tuple[str, np.ndarray]] = {}
    names = list(dict.fromkeys(zones.tolist()))
    numbers = {name: number for number, name in enumerate(names)}
    for zone in names:
        given: Mapping[str, object] = {**source.constants, **(keys_of(source, zone) or {})}
        if from_titles is not None:
            given = {k: v for k, v in stations(zone).items() if heading(k).meaning in from_titles}
        for title, value in given.items():
            name = title if title in wanted else heading(title).meaning
            if title == WALL and title not in source.constants:
                continue
            if name not in wanted or name is None or not isinstance(value, int | float):
                raise InputError(
                    f"{source.path}: `constants` has no key '{title}' that takes {value!r}. "
                    f"{nearest(title, sorted(wanted))}"
                )
            first, values = found.setdefault(name, (title, np.full(len(names), np.nan)))
            if heading(first).unit != heading(title).unit:
                raise InputError(
                    f"{source.path}: {name} is given as '{first}' and as '{title}'. Give each zone "
                    "its position in `zones`, in one unit."
                )
            values[numbers[zone]] = value
    if account and found:
        account.remarks.append(
            f"The zones' names give {' and '.join(t for t, _ in found.values())}."
        )
    which = np.array([numbers[zone] for zone in zones.tolist()] if found else [], int)
    return {name: (title, values[which]) for name, (title, values) in found.items()}

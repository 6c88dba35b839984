"""Choosing a file's zones, and the constants that stand in for columns."""

from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase

import numpy as np

from dafoam_bc.errors import InputError, nearest
from dafoam_bc.observations.reading.headings import heading, stations
from dafoam_bc.observations.reading.source import Account, DataFile, RawTable, some

WALL = "wall"
"""The one key of a zone that is no constant."""


def chosen_zones(source: DataFile, raw: RawTable) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the rows to use, and the name of each one's zone."""
    if raw.zones is None:
        if source.zones:
            raise InputError(f"{source.path} has no zones. Remove `zones`.")
        count = len(raw.numbers)
        return np.arange(count), np.full(count, "", object)
    names, seen = [], set[str]()
    for number, name in enumerate(raw.zone_names, 1):
        names.append(f"{name} ({number})" if name in seen else name)
        seen.add(name)
    for key in source.zones:
        if not any(_is_called(name, key) for name in names):
            offer = some([f'"{name}"' for name in names if name], 30)
            raise InputError(f"{source.path} has no zone '{key}'. Choose from: {offer}.")
    wanted = np.array([not source.zones or keys_of(source, name) is not None for name in names])
    rows = np.flatnonzero(wanted[raw.zones])
    return rows, np.array(names, object)[raw.zones[rows]]


def _is_called(name: str, key: str) -> bool:
    name, key = ("".join(each.lower().split()) for each in (name, key))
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

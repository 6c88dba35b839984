"""Entries that may be a function of time or of speed: OpenFOAM's `Function1`, of one number."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dafoam_bc.foam.io.dictionaries import bare, word

_NAMED_CONSTANTS = {"none": 0.0, "zero": 0.0, "one": 1.0}


class UnknownForm(Exception):
    """An entry that OpenFOAM accepts, but that is not understood here. Its text says which."""


def value_at(entries: Mapping[str, Any], key: str, x: np.ndarray | float) -> np.ndarray:
    """Evaluate `entries[key]`: a constant, a table or a polynomial, in any of their forms.

    Returns:
        The values, in the shape of `x`. Beyond its ends a table keeps their values.

    Raises:
        UnknownForm: for any other function, such as a coded one or a table in a file.
    """
    kind, settings = _kind_and_settings(entries, key)
    try:
        if kind in _NAMED_CONSTANTS:
            return np.full(np.shape(x), _NAMED_CONSTANTS[kind])
        if kind in ("constant", "uniform"):
            return np.full(np.shape(x), float(bare(settings["value"])))
        if kind == "table" and word(settings.get("outOfBounds")) != "repeat":
            places, values = np.array(settings["values"], float).T
            place_unit, value_unit = np.array(settings.get("units", (1, 1)), float)
            return value_unit * np.interp(x, place_unit * places, values)
        if kind == "polynomial":
            factors, powers = np.array(settings["coeffs"], float).T
            return np.power.outer(np.asarray(x, float), powers) @ factors
    except (KeyError, TypeError, ValueError):
        pass
    raise UnknownForm(f"its {key} is a function that cannot be evaluated here ({kind})")


def kind_of(entries: Mapping[str, Any], key: str) -> str:
    """Such as "constant" or "table". Empty if there is no such entry."""
    return _kind_and_settings(entries, key)[0] if key in entries else ""


def is_plain(entries: Mapping[str, Any], key: str) -> bool:
    """Whether `entries[key]`, of any type, is of a kind that depends on its argument alone."""
    return kind_of(entries, key) in (
        *_NAMED_CONSTANTS,
        "constant",
        "uniform",
        "table",
        "polynomial",
    )


def _kind_and_settings(entries: Mapping[str, Any], key: str) -> tuple[str, Mapping[str, Any]]:
    """Bring the forms to one: that with a `type` and its settings in a dictionary."""
    entry = entries[key]
    if isinstance(entry, Mapping) and key in entry:  # as v1912 has it
        return _kind_and_settings(entry, key)
    if isinstance(entry, Mapping):
        return word(entry.get("type")), entry
    if isinstance(entry, str):
        return word(entry), entries.get(f"{key}Coeffs", entries)
    if isinstance(entry, tuple) and word(entry[0]) in ("table", "polynomial"):
        units = {"units": entry[1]} if len(entry) > 2 else {}
        return word(entry[0]), {"values": entry[-1], "coeffs": entry[-1], **units}
    return "constant", {"value": entry}

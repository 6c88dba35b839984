"""The units of quantities, as powers of the kilogram, the metre and the second."""

import re

import numpy as np

from dafoam_bc.errors import InputError

_BASE = {"kg": (1, 0, 0), "m": (0, 1, 0), "s": (0, 0, 1)}
_NAMED = {"Pa": (1, -1, -2), "N": (1, 1, -2), "N m": (1, 2, -2), "W": (1, 2, -3)}
_FACTOR = re.compile(r"(kg|m|s|Pa|N|W)\^?(-?\d{1,9}(?:\.\d+)?)?")


def powers_of(unit: str) -> np.ndarray:
    """Read a unit such as `m3/s` or `kg/(m s2)` as (3,). All that follows a stroke divides."""
    powers = np.zeros(3)
    for number, side in enumerate(unit.split("/")):
        for word in re.findall(r"[^\s()*]+", side):
            if factor := _FACTOR.fullmatch(word):
                power = float(factor[2] or 1) * (-1 if number else 1)
                powers += power * np.array((_BASE | _NAMED)[factor[1]])
            elif word != "1":
                raise InputError(
                    f"the unit [{unit}] is unknown. Make it of kg, m, s, N, Pa and W, as in [m3/s]."
                )
    return powers


def unit_of(powers: np.ndarray) -> str:
    """The other way round."""
    for name, own in _NAMED.items():
        if np.allclose(powers, own):
            return name
    above, below = (
        [
            name if power == 1 else name + np.format_float_positional(power, trim="-")
            for name, power in zip(_BASE, sign * powers.round(9), strict=True)
            if power > 0
        ]
        for sign in (1, -1)
    )
    if not below:
        return " ".join(above)
    divisor = below[0] if len(below) == 1 else f"({' '.join(below)})"
    return f"{' '.join(above) or 1}/{divisor}"

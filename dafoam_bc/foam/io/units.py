"""Numbers with units, such as `10 [mm^2/s]` and `[rpm] 60`, which openfoam.org reads."""

import math
import re

from dafoam_bc.errors import InputError

_FACTORS = {
    **dict.fromkeys("1 kg m s K kmol A Cd N Pa J W Hz rad".split(), 1.0),
    **{"um": 1e-6, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "in": 0.0254, "ft": 0.3048},
    **{"us": 1e-6, "ms": 1e-3, "min": 60.0, "h": 3600.0, "hr": 3600.0, "day": 86400.0},
    **{"g": 1e-3, "ml": 1e-6, "l": 1e-3, "cSt": 1e-6, "cP": 1e-3, "%": 0.01},
    **{"kPa": 1e3, "MPa": 1e6, "bar": 1e5, "atm": 101325.0},
    **{"deg": math.pi / 180, "rot": 2 * math.pi, "rpm": math.pi / 30},
}
_NUMBER = rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_VALUE = rb"(?<![\w.+-])%s|\(\s*(?:%s\s+){0,8}%s\s*\)" % (_NUMBER, _NUMBER, _NUMBER)
_UNIT = rb"\[([^\[\];]*[a-zA-Z%][^\[\];]*)\]"
_WITH_UNIT = re.compile(
    rb'"[^"\n]*"|#\{.*?#\}|(%s)\s*%s|%s\s*(%s)' % (_VALUE, _UNIT, _UNIT, _VALUE), re.S
)
_UNIT_PAIR = re.compile(rb"\(\s*\[([^\[\];]*)\]\s*\[([^\[\];]*)\]\s*\)")
"""Those of a table's two columns."""
_RPM_WITH_UNIT = re.compile(rb"(?<![\w\[$])rpm(?=\s*\{[^{}]*\[|\s[^;{}]*\[)")
"""A key `rpm` whose value has a unit of its own. In SI, that value is an `omega`."""
_TERM = re.compile(r"(/?)\s*([a-zA-Z%]+|1)\s*(?:\^\s*(-?\s*\d+))?")


def in_si(text: bytes, origin: object) -> bytes:
    """Replace each number or vector that has a unit beside it by its plain value in SI.

    The pair of units of a table becomes their two factors.
    """
    if not re.search(_UNIT, text):
        return text

    def converted(match: re.Match[bytes]) -> bytes:
        unit = match[2] or match[3]
        if not unit or (factor := _factor(unit, origin)) is None:
            return match[0]
        return re.sub(_NUMBER, lambda each: b"%r" % (float(each[0]) * factor), match[1] or match[4])

    def factors(match: re.Match[bytes]) -> bytes:
        return b"(%r %r)" % tuple(_factor(unit, origin) or 1.0 for unit in match.groups())

    text = _UNIT_PAIR.sub(factors, _RPM_WITH_UNIT.sub(b"omega", text))
    return _WITH_UNIT.sub(converted, text)


def _factor(spelling: bytes, origin: object) -> float | None:
    """A unit's size in SI. None for the name of a dimension, such as [velocity]."""
    unit = spelling.decode(errors="replace")
    factor = 1.0
    for divides, name, power in _TERM.findall(unit):
        if name not in _FACTORS or "(" in unit:
            if len(name) > 3 and name.isalpha():
                return None
            raise InputError(
                f"{origin}: dafoam-bc does not know the unit [{unit.strip()}]. Write that "
                "value in SI units, with none."
            )
        factor *= _FACTORS[name] ** (int(power.replace(" ", "") or 1) * (-1 if divides else 1))
    return factor

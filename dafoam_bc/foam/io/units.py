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
_TERM = re.compile(r"(/?)\s*([a-zA-Z%]+|1)\s*(?:\^\s*(-?\s*\d+))?")


def in_si(text: bytes, origin: object) -> bytes:
    """Replace each number or vector that has a unit beside it by its plain value in SI."""

    def converted(match: re.Match[bytes]) -> bytes:
        if not (unit := (match[2] or match[3] or b"").decode(errors="replace")):
            return match[0]
        factor = 1.0
        for divides, name, power in _TERM.findall(unit):
            if name not in _FACTORS or "(" in unit:
                if len(name) > 3 and name.isalpha():  # a dimension's name, such as [velocity]
                    return match[0]
                raise InputError(
                    f"{origin}: dafoam-bc does not know the unit [{unit.strip()}]. Write that "
                    "value in SI units, with none."
                )
            factor *= _FACTORS[name] ** (int(power.replace(" ", "") or 1) * (-1 if divides else 1))
        return re.sub(_NUMBER, lambda each: b"%r" % (float(each[0]) * factor), match[1] or match[4])

    return _WITH_UNIT.sub(converted, text) if re.search(_UNIT, text) else text

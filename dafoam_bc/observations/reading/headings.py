"""What a column's heading means."""

import re
from typing import NamedTuple

from dafoam_bc.observations.kinds import PRESSURES, SHEAR, VELOCITY
from dafoam_bc.observations.reading.units import (
    COEFFICIENTS,
    COORDINATES,
    FOAM_SHEAR,
    NUT_SLOPES,
    split_unit,
)

MEASURED = (*VELOCITY, *PRESSURES, *SHEAR, *FOAM_SHEAR, *COEFFICIENTS)
DIRECTION = ("nx", "ny", "nz")
_ERROR = "sigma|uncertainty|uncert|unc|standarderror|stderror|stderr|sem|error|err|±|\\+/"
_MEAN = "timeaveraged|averaged|average|mean|avg|ave"
_STATION = re.compile(
    r"(?i)(?<![\w/])([xyz](?:\s*/\s*\w+)?)\s*=\s*([-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?)"
    r"(?:\s*\[?(mm|cm|m|in|ft)\b|([a-z]\w*))?"
)


class Heading(NamedTuple):
    """Our name for a column: a quantity, `sigma`, or `sigma_` and a quantity; or None.

    A `loose` name is a likely reading, which gives way to any column that has the exact one.
    """

    meaning: str | None
    unit: str | None
    loose: bool = False


def _aliases() -> dict[str, str]:
    """Headings in lower case, and without spaces, underscores or colons."""
    names = {
        _bare(name): name for name in (*COORDINATES, *MEASURED, *NUT_SLOPES, *DIRECTION, "nut")
    }
    for index, (axis, letter) in enumerate(zip("xyz", "uvw", strict=True)):
        names |= dict.fromkeys(
            [f"points{index}", f"points{axis}", f"{axis}coordinate", f"coordinate{axis}"], axis
        )
        spellings = [
            letter,
            f"u{index}",
            f"v{axis}",
            f"velocity{axis}",
            f"{axis}velocity",
            f"velocity{letter}",
            f"velocity{index}",
        ]
        names |= dict.fromkeys(spellings, f"U{axis}")
        names |= {f"wallshearstress{index}": FOAM_SHEAR[index], f"tauw{axis}": SHEAR[index]}
    names |= dict.fromkeys(["|u|", "magu", "speed", "umagnitude", "velocitymagnitude"], "Umag")
    names |= dict.fromkeys(["tauw", "tauwall", "wallshearstressmagnitude"], "tau")
    names |= {"pressurecoefficient": "Cp", "skinfrictioncoefficient": "Cf"}
    return names | {"pressure": "p", "pw": "p_wall", "wallpressure": "p_wall"}


def _bare(name: str) -> str:
    return re.sub(r"[\s_:.-]", "", name.lower())


_ALIASES = _aliases()


def canonical(name: str) -> str | None:
    """Our name for a heading that has no unit in it, or None if it is unknown."""
    bare = _bare(name).replace("σ", "sigma").replace("τ", "tau")
    if name.lstrip().startswith("-"):  # as in -Cp
        return None
    if bare == "sigma":
        return bare
    if (rest := re.sub("^sigma|sigma$", "", bare, count=1)) != bare:
        return f"sigma_{_ALIASES[rest]}" if rest in _ALIASES else None
    return _ALIASES.get(bare)


def heading(text: str) -> Heading:
    name, unit = split_unit(text)
    if "=" in text:
        return Heading(None, unit)
    if re.fullmatch(_ERROR, _bare(name)) and unit and (of := _averaged(unit)) in MEASURED:
        return Heading(f"sigma_{of}", None, True)  # as in Uncertainty(C_f)
    if meaning := canonical(name):
        return Heading(meaning, unit)
    if re.fullmatch(_ERROR, bare := _bare(name)):
        return Heading("sigma", unit, True)
    if match := re.fullmatch(f"(?:{_ERROR})(?:of|in)?(.+)|(.+?)(?:{_ERROR})", bare) or (
        re.fullmatch(r"(?i)e_(.+)|[ud]_?(c_?[pf])", name)
    ):
        of = _averaged(match[1] or match[2])
        return Heading(f"sigma_{of}" if of else None, unit, True)
    return Heading(_averaged(name), unit, True)


def _averaged(name: str) -> str | None:
    """Likewise for `Umean`, `<u>`, `Average Velocity u`, `UMean:0` and their like."""
    return canonical(re.sub(f"(?i){_MEAN}|^<|>$", "", name).strip())


def stations(title: str) -> dict[str, float]:
    """The positions in a title such as `exp, x/H=4` or `x = 30 mm`, by the heading they imply."""
    found = {}
    for name, number, unit, symbol in _STATION.findall(title):
        key = f"{name} [{unit}]" if unit else f"{name}/{symbol}" if symbol else name
        found[key] = float(number.replace(",", "."))
    return found

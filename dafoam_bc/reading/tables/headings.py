"""What a column's heading means."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from dafoam_bc.observations.kinds import PRESSURES, SHEAR, TOTAL_PRESSURE, VELOCITY
from dafoam_bc.reading.tables.units import (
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
_FURTHER_MEAN = f"(?:time|temporal|ensemble|trn|t(?=av))?(?:{_MEAN})(?:of|value)?|av$|moy$|[<>,]"
_FILLER = "(?:vectors?|field|map)"
"""Words that say nothing of what a column holds."""
_STATISTIC = rf"(?:time[ -]?)?(?:{_MEAN})\.?|rms|std|sd|inst\w*\.?|min|max"
_AXES = dict(zip("ijkxyz", "xyzxyz", strict=True))
_NUMBER = r"([-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?)"
_STATION = re.compile(
    rf"(?i)(?:(?<![\w/])([xyz](?:\s*/\s*\w+)?)\s*=|(?<=at[-_ ])([xyz](?:/\w+)?)\s)\s*{_NUMBER}"
    r"(?:\s*\[?(mm|cm|m|in|ft)\b|([a-z]\w*))?"
)


class Heading(NamedTuple):
    """What a heading says of its column.

    Attributes:
        meaning: our name for it: a quantity, `sigma`, or `sigma_` and a quantity; or None.
        loose: whether that is only a likely reading, which gives way to an exact name.
        is_mean: whether it says that its values are means.
        is_remote: whether it is loose even beside other loose names, as `wind speed` is.
    """

    meaning: str | None
    unit: str | None
    loose: bool = False
    is_mean: bool = False
    is_remote: bool = False


def bare(name: str) -> str:
    """In lower case, and without spaces or punctuation between words."""
    return re.sub(r"[\s_:.-]", "", name.lower())


def _exact_names() -> dict[str, str]:
    """Our name for each `bare` heading. A total pressure is found only as turbulence is."""
    ours = (*COORDINATES, *MEASURED, *NUT_SLOPES, *DIRECTION, "nut")
    names = {bare(name): name for name in ours if name != TOTAL_PRESSURE}
    for index, (axis, letter) in enumerate(zip("xyz", "uvw", strict=True)):
        positions = [f"points{index}", f"points{axis}", f"{axis}coordinate", f"coordinate{axis}"]
        components = [
            letter,
            f"u{index}",
            f"v{axis}",
            f"velocity{axis}",
            f"{axis}velocity",
            f"velocity{letter}",
            f"velocity{index}",
        ]
        names |= dict.fromkeys(positions, axis)
        names |= dict.fromkeys(components, f"U{axis}")
        names |= {f"wallshearstress{index}": FOAM_SHEAR[index], f"tauw{axis}": SHEAR[index]}
    names |= dict.fromkeys(["|u|", "magu", "speed", "umagnitude", "velocitymagnitude"], "Umag")
    names |= dict.fromkeys(["tauw", "tauwall", "wallshearstressmagnitude"], "tau")
    names |= {"pressurecoefficient": "Cp", "skinfrictioncoefficient": "Cf"}
    return names | {"pressure": "p", "pw": "p_wall", "wallpressure": "p_wall"}


def _further_names() -> dict[str, str]:
    """Likewise, for headings that are only likely to mean so."""
    speeds = "windspeed horizontalwindspeed windvelocity ws wspd flowspeed vmag velmag |v|".split()
    names = dict.fromkeys(speeds, "Umag") | {"staticpressure": "p"}
    for axis, letter in zip("xyz", "uvw", strict=True):
        positions = [f"position{axis}", f"{axis}position", f"centroid{axis}"]
        components = [f"vel{axis}", f"{axis}vel", f"{letter}velocity", f"{letter}vel"]
        names |= dict.fromkeys(positions, axis)
        names |= dict.fromkeys(components, f"U{axis}")
    return names


_EXACT = _exact_names()
_FURTHER = _further_names()


def canonical(name: str) -> str | None:
    """Our name for a heading that has no unit in it, or None if it is unknown."""
    if name.lstrip().startswith("-"):  # as in -Cp
        return None
    plain = bare(name).replace("σ", "sigma").replace("τ", "tau")
    if plain == "sigma":
        return plain
    rest = re.sub("^sigma|sigma$", "", plain, count=1)
    if rest != plain:
        return f"sigma_{_EXACT[rest]}" if rest in _EXACT else None
    return _EXACT.get(plain)


@lru_cache(4096)
def heading(text: str) -> Heading:
    if "=" in text:
        return Heading(None, split_unit(text)[1])
    usual = _by_usual_names(text)
    respelled = _respelled(text)
    if usual.meaning and respelled == text:
        return usual
    return _by_further_names(respelled)


def _by_usual_names(text: str) -> Heading:
    name, unit = split_unit(text)
    is_error = re.fullmatch(_ERROR, bare(name))
    if is_error and unit and _of_mean(unit) in MEASURED:  # as in Uncertainty(C_f)
        return Heading(f"sigma_{_of_mean(unit)}", None, loose=True)
    if meaning := canonical(name):
        return Heading(meaning, unit)
    if is_error:
        return Heading("sigma", unit, loose=True)
    if subject := _subject_of_error(name):
        quantity = _of_mean(subject)
        return Heading(quantity and f"sigma_{quantity}", unit, loose=True)
    return Heading(_of_mean(name), unit, loose=True, is_mean=True)


def _subject_of_error(name: str) -> str | None:
    """What `u_err`, `error in u`, `e_u` or `dCp` is the error of."""
    match = re.fullmatch(f"(?:{_ERROR})(?:of|in)?(.+)|(.+?)(?:{_ERROR})", bare(name))
    match = match or re.fullmatch(r"(?i)e_(.+)|[ud]_?(c_?[pf])", name)
    return (match[1] or match[2]) if match else None


def _of_mean(name: str) -> str | None:
    """Our name for what `Umean`, `<u>`, `Average Velocity u` or `UMean:0` is the mean of."""
    return canonical(re.sub(f"(?i){_MEAN}|^<|>$", "", name).strip())


def _respelled(text: str) -> str:
    """Write `Velocity[i]`, `U (mean)`, `ū` and `u_bar` so that no part looks like a unit."""
    if re.search(r"(?i)\[[ijk]\]", text):  # STAR-CCM+, whose wall stress has our sign
        text = re.sub(r"(?i)wall ?shear ?stress", "tau", text)
    text = re.sub(r"(?ai)\[([ijkxyz])\]", lambda m: "_" + _AXES[m[1].casefold()], text)
    text = re.sub(rf"(?i)\s*[(\[]({_STATISTIC})[)\]]", r" \1", text)
    text = re.sub(rf"(?i)^({_MEAN})\s*\(([^()/]+)\)", r"\2 \1", text)
    text = re.sub(r"^([UVWuvw])m\b", r"\1 mean", text)
    text = re.sub(r"\$?\\(?:bar|overline)\s*\{([^}]*)\}\$?|⟨(.*?)⟩", r"\1\2 mean", text)
    text = re.sub(r"(?i)\b([uvw][xyz]?)[_ ]?bar(?![a-w])", r"\1 mean", text)
    unbarred = re.sub("[\u0304\u0305]", " mean", unicodedata.normalize("NFD", text))
    return unbarred if " mean" in unbarred else text


def _by_further_names(text: str) -> Heading:
    name, unit = split_unit(text)
    name = re.sub(f"(?i)(?<=.){_FILLER}", "", name)
    if re.fullmatch(_ERROR, bare(name)):
        return Heading("sigma", unit, loose=True, is_remote=True)
    error_of = _subject_of_error(name)
    plain = bare(error_of or name)
    rest = re.sub(_FURTHER_MEAN, "", plain)
    meaning = _EXACT.get(rest) or _FURTHER.get(rest)
    if meaning is None or name.startswith("-"):
        return Heading(None, unit)
    if error_of:
        return Heading(f"sigma_{meaning}", unit, loose=True, is_remote=True)
    return Heading(
        meaning, unit, loose=True, is_mean=rest != plain.replace(",", ""), is_remote=True
    )


def stations(title: str) -> dict[str, float]:
    """The positions in a title such as `exp, x/H=4` or `u at x 30 mm`, by their headings."""
    found = {}
    for assigned, after_at, number, unit, symbol in _STATION.findall(title):
        name = assigned or after_at
        if unit:
            name = f"{name} [{unit}]"
        elif symbol:
            name = f"{name}/{symbol}"
        found[name] = float(number.replace(",", "."))
    return found

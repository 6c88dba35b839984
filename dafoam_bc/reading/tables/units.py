"""Units in headings, and the factors from them to the case's."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from dafoam_bc.observations.kinds import PRESSURES, SHEAR, VELOCITY

COORDINATES = ("x", "y", "z")
FOAM_SHEAR = ("wallShearStress_x", "wallShearStress_y", "wallShearStress_z")
COEFFICIENTS = ("Cp", "Cf")
NUT_SLOPES = ("dnut_dx", "dnut_dy", "dnut_dz", "dnut_dn")
PERCENT = "%"

_LENGTH = {
    "m": 1,
    "cm": 1e-2,
    "mm": 1e-3,
    "μm": 1e-6,
    "um": 1e-6,
    "km": 1e3,
    "in": 0.0254,
    "inch": 0.0254,
    "ft": 0.3048,
}
_SPEED = {f"{name}/s": size for name, size in _LENGTH.items()} | {
    "km/h": 1 / 3.6,
    "mph": 0.44704,
    "kn": 1852 / 3600,
}
KINEMATIC = "m2/s2"
_PRESSURE = {
    "pa": 1,
    "n/m2": 1,
    "hpa": 100,
    "mbar": 100,
    "kpa": 1e3,
    "bar": 1e5,
    "psi": 6894.757293168,
}
_UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys(COORDINATES, _LENGTH),
    **dict.fromkeys((*VELOCITY, *NUT_SLOPES), _SPEED),
    **dict.fromkeys((*PRESSURES, *SHEAR, *FOAM_SHEAR), {KINEMATIC: 1.0} | _PRESSURE),
    "k": {f"{name}2/s2": size**2 for name, size in _LENGTH.items()} | {"j/kg": 1},
    "TI": {PERCENT: 0.01},
    "nut": {f"{name}2/s": size**2 for name, size in _LENGTH.items()},
}
_PIXELS = {px + per for px in ("px", "pix", "pixel", "pixels") for per in ("", "/s", "/frame")}
_ANY_UNIT = {unit for units in _UNITS.values() for unit in units} | _PIXELS | {PERCENT}
_SQUARED = re.compile(r"\^?2$")
_NO_UNIT = ("-", "1")
_SPELLED = {
    "millimet(?:er|re)s?": "mm",
    "centimet(?:er|re)s?": "cm",
    "kilomet(?:er|re)s?": "km",
    "met(?:er|re)s?": "m",
    "inches": "in",
    "f(?:ee|oo)t": "ft",
    "knots?|kts?": "kn",
    "kph|kmh": "km/h",
    "fps": "ft/s",
    "pascals?": "pa",
    "sec(?:ond)?s?": "s",
}


@dataclass(frozen=True)
class Reference:
    """The study's [reference]: what ratios such as x/H, and Cp and Cf, are made with."""

    length: float | None = None
    speed: float | None = None
    symbols: Mapping[str, float] = field(default_factory=dict)

    def of(self, quantity: str, symbol: str | None, used: dict[str, set[str]]) -> float:
        """What `quantity` was divided by. A `symbol` with no value of its own goes in `used`."""
        if quantity == "k":
            return self.of(VELOCITY[3], symbol and _SQUARED.sub("", symbol), used) ** 2
        for name, value in self.symbols.items():
            if symbol and _plain(name) == _plain(symbol):
                return value
        key = "length" if quantity in COORDINATES else "speed"
        if (value := getattr(self, key)) is None:
            raise ValueError(
                f"it is a ratio to {symbol or f'a reference {key}'}, which cannot be converted "
                f"until the study gives it. Set {key} = ... under [reference], as "
                f"`init --{key}` does, or a `scale`"
            )
        if symbol:
            used.setdefault(key, set()).add(_plain(symbol))
        return value**2 / 2 if quantity in COEFFICIENTS else value


def _plain(symbol: str) -> str:
    return re.sub(r"[\s_{}\\]", "", symbol.lower()).replace("∞", "inf")


def split_unit(text: str) -> tuple[str, str | None]:
    """`y [mm]`, `y (mm)`, `y/H`, `y+`, `y_mm` and `y in mm` all give `y` and what follows it."""
    text = unicodedata.normalize("NFKC", text).strip().lstrip("#").strip()
    if match := re.fullmatch(r"(.+?)\s*[(\[{]\s*([^()\[\]]*?)\s*[)\]}]", text):
        name = match[1].rstrip("/ ")
        unit = match[2] or None
        inner, own = split_unit(name)
        if own and (unit is None or unit_key(unit) in (unit_key(own), *_NO_UNIT)):
            return inner, own  # as in `x (mm)[mm]` and `x/H [-]`
        return name, unit
    if match := re.fullmatch(r"(.+?)\s*[(\[{]\s*(.*?)\s*[)\]}]", text):
        return match[1].rstrip("/ "), match[2] or None
    for gap in re.finditer(r"\s+in\s+|[\s_,]+", text):
        if is_unit(text[gap.end() :]):
            return text[: gap.start()], text[gap.end() :]
    if match := re.fullmatch(r"(.+?)\s*(?:/\s*(.+)|([+*]))", text):
        return match[1], match[2] or match[3]
    return text, None


def is_unit(text: str) -> bool:
    return unit_key(text) in _ANY_UNIT


def measures(quantity: str, unit: str) -> bool:
    """Whether `unit` is one of those that `quantity` can be converted from."""
    return unit_key(unit) in _UNITS.get(quantity, {})


def usual_unit(quantity: str) -> str | None:
    """The case's own, which a column with none is taken to be in."""
    return next((unit for unit, size in _UNITS.get(quantity, {}).items() if size == 1), None)


def is_pixels(unit: str | None) -> bool:
    return unit is not None and unit_key(unit) in _PIXELS


def says_nothing(unit: str | None) -> bool:
    return unit is None or unit_key(unit) in _NO_UNIT


def is_symbol(quantity: str, unit: str, reference: Reference) -> bool:
    """Whether `unit` is a length or a speed of the experiment, such as H or Uref."""
    if quantity == "k":
        root, is_squared = _SQUARED.subn("", unit)
        return bool(is_squared) and is_symbol(VELOCITY[3], root, reference)
    name = _plain(unit)
    if name in map(_plain, reference.symbols):
        return True
    if is_unit(unit) or not name.isalnum():
        return False
    if quantity in COORDINATES:
        return bool(re.fullmatch(r"([abcdhlrsw]|delta|δ|chord)(\d*|ref|h|j|jet|step)", name))
    # The friction velocity is never the study's reference speed.
    return quantity in VELOCITY and name[0] in "uvw" and not re.search("tau|τ", name)


@lru_cache(4096)
def unit_key(unit: str) -> str:
    """Spell a unit as the tables do: `m s^-1`, `mps` and `m/sec` all give `m/s`."""
    key = unicodedata.normalize("NFKC", unit).lower().replace("\u2212", "-")
    key = re.sub(r"[\^*]|^\(|\)$", "", key).replace(" per ", "/")
    for words, short in _SPELLED.items():
        key = re.sub(f"(?<![a-z])(?:{words})(?![a-z])", short, key)
    key = key.replace("sec", "s")
    key = re.sub(r"[\s·.]*(s|h)-([12])$", r"/\1\2", key)
    key = re.sub(r"(_per_|[_p])(s2?|h)$", r"/\2", key) if key != "mph" else key
    return re.sub(r"\s", "", key).replace("/s1", "/s").replace("/h1", "/h")


def unit_factor(quantity: str, unit: str, density: float | None) -> float:
    """The factor from `unit` to the case's SI, kinematic units. A ValueError is for the user."""
    key = unit_key(unit)
    units = _UNITS.get(quantity, {})
    if key not in units:
        raise ValueError(
            f"the unit '{unit}' cannot be converted for {quantity} (known: "
            f"{', '.join(units) or 'none'}). Give the factor to the case's units, as in "
            f"scale = {{ {quantity} = 0.05 }}"
        )
    if key not in _PRESSURE:
        return units[key]
    if density is None:
        raise ValueError(
            f"OpenFOAM's stresses are divided by density, so '{unit}' needs `density` (kg/m3) "
            "under [observations]"
        )
    return units[key] / density

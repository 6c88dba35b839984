"""What a column's heading means: its quantity and its unit."""

import re
import unicodedata

from dafoam_bc.observations.kinds import PRESSURES, SHEAR, VELOCITY

COORDINATES = ("x", "y", "z")
FOAM_SHEAR = ("wallShearStress_x", "wallShearStress_y", "wallShearStress_z")
MEASURED = (*VELOCITY, *PRESSURES, *SHEAR, *FOAM_SHEAR)
NUT_SLOPES = ("dnut_dx", "dnut_dy", "dnut_dz", "dnut_dn")
DIRECTION = ("nx", "ny", "nz")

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
_KINEMATIC = {"m2/s2": 1.0}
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
    **dict.fromkeys((*PRESSURES, *SHEAR, *FOAM_SHEAR), _KINEMATIC | _PRESSURE),
    "nut": {f"{name}2/s": size**2 for name, size in _LENGTH.items()},
}
_ANY_UNIT = {unit for units in _UNITS.values() for unit in units}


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
    return names | {"pressure": "p", "pw": "p_wall", "wallpressure": "p_wall"}


def _bare(name: str) -> str:
    return re.sub(r"[\s_:.-]", "", name.lower())


_ALIASES = _aliases()


def canonical(name: str) -> str | None:
    """Our name for a heading that has no unit in it, or None if it is unknown."""
    bare = _bare(name).replace("σ", "sigma").replace("τ", "tau")
    if bare == "sigma":
        return bare
    if (rest := re.sub("^sigma|sigma$", "", bare, count=1)) != bare:
        return f"sigma_{_ALIASES[rest]}" if rest in _ALIASES else None
    return _ALIASES.get(bare)


def split_unit(text: str) -> tuple[str, str | None]:
    """`y [mm]`, `y (mm)`, `y/H`, `y+`, `y_mm` and `y in mm` all give `y` and what follows it."""
    text = unicodedata.normalize("NFKC", text).strip().lstrip("#").strip()
    if match := re.fullmatch(r"(.+?)\s*[(\[{]\s*(.*?)\s*[)\]}]", text):
        return match[1].rstrip("/ "), match[2] or None
    for gap in re.finditer(r"\s+in\s+|[\s_,]+", text):
        if _unit_key(text[gap.end() :]) in _ANY_UNIT:
            return text[: gap.start()], text[gap.end() :]
    if match := re.fullmatch(r"(.+?)\s*(?:/\s*(.+)|([+*]))", text):
        return match[1], match[2] or match[3]
    return text, None


def heading(text: str) -> str | None:
    """Our name for a column: a quantity, `sigma`, or `sigma_` and a quantity."""
    return canonical(split_unit(text)[0])


def _unit_key(unit: str) -> str:
    """Spell a unit as the tables do: `m s^-1`, `mps` and `m/sec` all give `m/s`."""
    key = unicodedata.normalize("NFKC", unit).lower().replace("\u2212", "-")
    key = re.sub(r"[\^*]|^\(|\)$", "", key).replace("sec", "s")
    key = re.sub(r"[\s·.]*(s|h)-([12])$", r"/\1\2", key)
    key = re.sub(r"(_per_|[_p])(s2?|h)$", r"/\2", key) if key != "mph" else key
    return re.sub(r"\s", "", key).replace("/s1", "/s").replace("/h1", "/h")


def unit_factor(quantity: str, unit: str, density: float | None) -> float:
    """The factor from `unit` to the case's SI, kinematic units. A ValueError is for the user."""
    key, units = _unit_key(unit), _UNITS.get(quantity, {})
    if key in ("-", "1"):
        return 1.0
    if key not in units:
        raise ValueError(
            f"the unit '{unit}' cannot be converted for {quantity} (known: {', '.join(units)}). "
            f"Give the factor to the case's units, as in scale = {{ {quantity} = 0.05 }}"
        )
    if key not in _PRESSURE:
        return units[key]
    if density is None:
        raise ValueError(
            f"OpenFOAM's stresses are divided by density, so '{unit}' needs `density` (kg/m3) "
            "under [observations]"
        )
    return units[key] / density

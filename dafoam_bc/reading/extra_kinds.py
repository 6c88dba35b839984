"""Columns of k, of the turbulence intensity, and of the total pressure.

Many files have one beside their velocities, and a study that names only the file does not fit it.
So they are known by their headings only to `init`, which writes them down, or if they stand alone.
"""

import re
from collections.abc import Mapping

import numpy as np

from dafoam_bc.observations.kinds import TOTAL_PRESSURE, TURBULENCE
from dafoam_bc.reading.tables import units
from dafoam_bc.reading.tables.source import NAME, UNIT, Account, Column, DataFile, RawTable

_HEADINGS = {
    "k": "k|tke|turb(?:ulent|ulence)?kineticenergy",
    "TI": "ti|tu|turb(?:ulent|ulence)?intensity",
    TOTAL_PRESSURE: "p(?:tot|total|stag|0)|pitot|(?:total|stagnation|pitot)pressure",
}
_UNSURE = "p0"
"""This may also be a reference pressure."""
_ERROR = "sigma|σ|uncertainty|unc|error|err"
_PATTERNS = _HEADINGS | {
    f"sigma_{kind}": f"(?:{_ERROR})(?:{names})|(?:{names})(?:{_ERROR})"
    for kind, names in _HEADINGS.items()
}
NAMES = tuple(_PATTERNS)


def extra_columns(source: DataFile, spare: list[Column]) -> dict[str, Column]:
    """Those among the `spare` columns that are plainly one of NAMES, in a unit that is known."""
    stems = {each.stem for each in spare}
    found = {}
    for name, pattern in _PATTERNS.items():
        kind = name.removeprefix("sigma_")
        matches = [
            each
            for each in spare
            if re.fullmatch(pattern, each.stem)
            and _suits(source, kind, each.heading.unit)
            and not (each.stem == "k" and {"i", "j"} & stems)  # which number a grid's points
        ]
        if len(matches) == 1 and (name == kind or kind in found):
            found[name] = matches[0]
    if found.keys() & set(TURBULENCE) and not source.is_proposed:  # it does not stand alone
        return {name: each for name, each in found.items() if TOTAL_PRESSURE not in name}
    return found


def _suits(source: DataFile, kind: str, unit: str | None) -> bool:
    if unit is None or units.says_nothing(unit) or units.measures(kind, unit):
        return True
    return units.is_symbol(kind, unit, source.reference) and bool(source.reference.speed)


def declare_extra_kinds(
    source: DataFile, table: RawTable, found: Mapping[str, Column], account: Account
) -> None:
    """Complete their lines of `account.read`. An intensity with no unit may be in percent."""
    for name in found.keys() & set(NAMES):
        line = account.read[name]
        keeps_doubt = name in source.read or found[name].stem == _UNSURE
        assumed = set(line.assumed) if keeps_doubt else set(line.assumed) - {NAME}
        unit = line.unit
        if name == "k" and units.says_nothing(unit) and not source.normalised:
            unit = units.KINEMATIC
        elif name == "TI" and unit is None and name not in source.scale:
            values = table.sample(found[name].index)
            is_percent = 2 * np.count_nonzero(values > 1) > np.count_nonzero(values > 0)
            unit = units.PERCENT if is_percent else "-"
            assumed.add(UNIT)
        account.read[name] = line._replace(unit=unit, assumed=sorted(assumed))


def takes_common_sigma(name: str, quantities: set[str]) -> bool:
    """Beside other `quantities`, a plain `sigma` column is theirs, and not the turbulence's."""
    return name not in TURBULENCE or quantities == {name}

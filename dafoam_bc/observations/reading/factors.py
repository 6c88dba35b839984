"""The factor from each column to the case's units: by its unit, its `scale` or the reference."""

import re
from collections.abc import Collection, Mapping

from dafoam_bc.errors import Faults
from dafoam_bc.observations.kinds import VELOCITY
from dafoam_bc.observations.reading import units
from dafoam_bc.observations.reading.headings import heading
from dafoam_bc.observations.reading.source import Account, DataFile
from dafoam_bc.observations.reading.units import COEFFICIENTS, COORDINATES, PERCENT, Reference

_RATIOS = (*COORDINATES, *VELOCITY)


def factors_of(
    source: DataFile,
    titles: Mapping[str, str],
    quantities: Collection[str],
    comments: str,
    account: Account,
) -> tuple[dict[str, float], dict[str, float], set[str]]:
    """The factors of each column and, by quantity, of the common sigma; and the sigmas in percent.

    A sigma with no unit or scale of its own has that of its quantity.
    """
    factors: dict[str, float] = {}
    faults, reference = Faults(), source.reference
    shares = {n for n, t in titles.items() if "sigma" in n and heading(t).unit == PERCENT}

    def factor(name: str, quantity: str) -> float:
        title = titles.get(name, name)
        unit = heading(title).unit
        if name in shares:
            return source.scale.get(name, 1) / 100
        if name in source.scale:
            return source.scale[name]
        if name != quantity and units.says_nothing(unit):
            return abs(factors.get(quantity, 1.0))
        if units.says_nothing(unit) and quantity in _RATIOS and not source.normalised:
            unit = _declared(source, title, quantity, comments, account)
        try:
            if unit is None or units.says_nothing(unit):
                is_ratio = quantity in COEFFICIENTS or (source.normalised and quantity in _RATIOS)
                return reference.of(quantity, None, account.symbols) if is_ratio else 1.0
            if units.is_symbol(quantity, unit, reference) and not re.search(r"^\d|\*", title):
                return reference.of(quantity, unit, account.symbols)
            return units.unit_factor(quantity, unit, source.density)
        except ValueError as error:
            faults.append(f"{source.path}, column '{title}': {error}.")
            return 1.0

    names = [name for name in titles if name != "sigma"]
    for name in sorted(names, key=lambda each: each.startswith("sigma_")):
        factors[name] = factor(name, name.removeprefix("sigma_"))
    common = {
        name: factor("sigma", name)
        for name in names
        if name in quantities and f"sigma_{name}" not in names
    }
    for name in source.scale.keys() - titles.keys():
        faults.append(
            f"{source.path}: `scale` names {name}, which the file does not have. Remove it."
        )
    faults.raise_any()
    _warn_of_unscaled(
        source, {n: t for n, t in titles.items() if n in quantities}, factors, account
    )
    return factors, common, shares


def _declared(
    source: DataFile, title: str, quantity: str, comments: str, account: Account
) -> str | None:
    """The symbol in a comment such as `x means x/H`, if the study has a reference to go with it."""
    name = re.escape(title)
    match = re.search(rf"(?i)(?<![\w'/]){name}\s*(?:is|means|=|:)\s*{name}\s*/\s*(\w+)", comments)
    if not match or not units.is_symbol(quantity, match[1], source.reference):
        return None
    if source.reference == Reference():
        account.warnings.append(
            f"It says that '{match[0]}', but {title} is taken as it stands. Give length and speed "
            "under [reference]."
        )
        return None
    account.remarks.append(f"By its comments, {match[0]}.")
    return match[1]


def _warn_of_unscaled(
    source: DataFile, titles: Mapping[str, str], factors: Mapping[str, float], account: Account
) -> None:
    """A file in units of its own has them in every column."""
    scaled = [titles[name] for name in titles if abs(source.scale.get(name, 1)) != 1]
    plain = [
        title
        for name, title in titles.items()
        if name not in source.scale and factors[name] == 1 and heading(title).unit is None
    ]
    if scaled and plain:
        account.warnings.append(
            f"{' and '.join(plain)} will be fitted with no `scale`, though {scaled[0]} has one. "
            f"Give each its own, or set ignore = {plain}."
        )

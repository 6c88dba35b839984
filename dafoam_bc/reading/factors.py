"""The factor from each column to the case's units: by its unit, its `scale` or the reference."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from dafoam_bc.errors import Faults
from dafoam_bc.observations.kinds import VELOCITY
from dafoam_bc.reading.extra_kinds import takes_common_sigma
from dafoam_bc.reading.legend import declared_units
from dafoam_bc.reading.tables import units
from dafoam_bc.reading.tables.headings import heading
from dafoam_bc.reading.tables.source import UNIT, Account, DataFile, Declared, RawTable
from dafoam_bc.reading.tables.units import COEFFICIENTS, COORDINATES, PERCENT, Reference

_RATIOS = (*COORDINATES, *VELOCITY, "k")
_LETTERS = dict(zip(VELOCITY, "uvw", strict=False))


class Factors(NamedTuple):
    """What takes a file's numbers to the case's units.

    Attributes:
        of_columns: by our name for each column but the common `sigma`.
        of_sigma: for that one, by the quantity that it is applied to.
        shares: the sigmas that are shares of their values, as they were given in percent.
    """

    of_columns: dict[str, float]
    of_sigma: dict[str, float]
    shares: set[str]


def factors_of(
    source: DataFile,
    table: RawTable,
    titles: Mapping[str, str],
    quantities: Collection[str],
    from_study: Collection[str],
    account: Account,
) -> Factors:
    """A sigma with no unit or scale of its own has that of its quantity.

    Args:
        titles: the heading of each column or constant, by our name for it.
        quantities: the names that are measured.
        from_study: the names that are the study's constants, of which a legend says nothing.
    """
    factors: dict[str, float] = {}
    faults = Faults()
    given = {name: heading(title).unit for name, title in titles.items()}
    given |= {name: each.unit for name, each in account.read.items() if name in titles}
    shares = {name for name, unit in given.items() if "sigma" in name and unit == PERCENT}
    if given.get("TI") == PERCENT:  # its sigma is then in the same points
        shares.discard("sigma_TI")

    def factor(name: str, quantity: str) -> float:
        title = titles.get(name, name)
        unit = given.get(name)
        if name in shares:
            return source.scale.get(name, 1) / 100
        if name in source.scale:
            return source.scale[name]
        # `init` writes the case's unit for a column with none, which may yet prove to be a ratio.
        is_bare = unit == units.usual_unit(name) and not heading(title).unit
        is_open = is_bare or units.says_nothing(unit)
        try:
            if is_open and source.normalised and quantity in _RATIOS:
                unit = None
            elif is_open:
                if name == quantity and quantity in _RATIOS:
                    unit = _declared_symbol(source, title, name, table.comments, account) or unit
                if unit is None and name in titles and name not in from_study:
                    unit = _legend_unit(source, table.legend, name, title, quantity, account)
            if name != quantity and units.says_nothing(unit):
                return abs(factors.get(quantity, 1.0))
            if name == quantity and name in account.read:
                account.read[name] = _with_unit(source, table, name, unit, account.read[name])
            return _converted(source, title, quantity, unit, account)
        except ValueError as error:
            faults.append(f"{source.path}, column '{title}': {error}.")
            return 1.0

    names = [name for name in titles if name != "sigma"]
    for name in sorted(names, key=lambda each: each.startswith("sigma_")):
        factors[name] = factor(name, name.removeprefix("sigma_"))
    of_sigma = {
        name: factor("sigma", name)
        for name in names
        if name in quantities
        and f"sigma_{name}" not in names
        and takes_common_sigma(name, {*names} & {*quantities})
    }
    for name in source.scale.keys() - titles.keys():
        faults.append(
            f"{source.path}: `scale` names {name}, which the file does not have. Remove it."
        )
    faults.raise_any()
    measured = {name: title for name, title in titles.items() if name in quantities}
    _warn_of_unscaled(source, measured, factors, account)
    return Factors(factors, of_sigma, shares)


def _with_unit(
    source: DataFile, table: RawTable, name: str, unit: str | None, declared: Declared
) -> Declared:
    """With no unit it is in the case's. That is a guess for a pressure, which is usually in Pa."""
    usual = units.usual_unit(name)
    if not units.says_nothing(unit) or not usual or (source.normalised and name in _RATIOS):
        return declared._replace(unit=unit or "-")
    is_foams = "OpenFOAM" in table.format or name in units.FOAM_SHEAR
    if unit or (usual == units.KINEMATIC and not is_foams):
        declared = declared._replace(assumed=sorted({*declared.assumed, UNIT}))
    return declared._replace(unit=usual)


def _converted(
    source: DataFile, title: str, quantity: str, unit: str | None, account: Account
) -> float:
    """The factor for a unit, a symbol or neither. A ValueError is worded for the user."""
    reference = source.reference
    if unit is None or units.says_nothing(unit):
        is_ratio = quantity in COEFFICIENTS or (source.normalised and quantity in _RATIOS)
        return reference.of(quantity, None, account.symbols) if is_ratio else 1.0
    if units.is_symbol(quantity, unit, reference) and not re.search(r"^\d|\*", title):
        return reference.of(quantity, unit, account.symbols)
    return units.unit_factor(quantity, unit, source.density)


def _declared_symbol(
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


def _legend_unit(
    source: DataFile, legend: str, name: str, title: str, quantity: str, account: Account
) -> str | None:
    """The unit that the comments give a column. A ValueError is worded for the user."""
    if quantity in COEFFICIENTS:
        return None
    names = [title]
    if title.startswith("#"):  # it has only a number
        names = [name, _LETTERS.get(name, name), f"column {title[1:]}", f"col {title[1:]}"]
    found = declared_units(legend, names, quantity)
    if len(found) > 1:
        raise ValueError(
            f"the comments give it in {' and in '.join(found)}. Put the unit in its heading, or "
            "give a `scale`"
        )
    if found:
        account.remarks.append(f"By its comments, {name} is in {found[0]}.")
    return found[0] if found else None


def _warn_of_unscaled(
    source: DataFile, titles: Mapping[str, str], factors: Mapping[str, float], account: Account
) -> None:
    """A file in units of its own has them in every column."""
    scaled = [titles[name] for name in titles if abs(source.scale.get(name, 1)) != 1]
    plain = [
        title
        for name, title in titles.items()
        if name not in source.scale and factors[name] == 1 and not heading(title).unit
    ]
    if scaled and plain:
        account.warnings.append(
            f"{' and '.join(plain)} will be fitted with no `scale`, though {scaled[0]} has one. "
            f"Give each its own, or set ignore = {plain}."
        )

"""Columns that are named like a measurement, and give way to another column or are none at all."""

import re
from contextlib import suppress

import numpy as np

from dafoam_bc.observations.kinds import ON_WALLS, VELOCITY
from dafoam_bc.reading.tables import units
from dafoam_bc.reading.tables.headings import MEASURED, heading
from dafoam_bc.reading.tables.source import Account, Column, DataFile, RawTable, some

_LEAST_RUN = 3
"""So many rows in turn with exactly one speed were not measured one by one."""
_SAME = 0.01
"""Of a column's largest value: how far rounding may part it from itself in another unit."""
_OF_A_RIG = re.compile(
    r"(?:mean|avg)?(?:c[dlqt]|tsr|lambda|λ)(?:mean|avg)?|.*(?:power|torque|thrust|rotor|rpm|speedratio).*"
)
_SEEN_ON_WALLS = (*ON_WALLS, *units.FOAM_SHEAR, *units.COEFFICIENTS)


def without_rivals(
    source: DataFile, table: RawTable, columns: list[Column], account: Account
) -> list[Column]:
    """Those of the `columns` that no other displaces."""
    columns = [each for each in columns if not _is_magnitude(each, columns)]
    columns = [each for each in columns if not _is_setting(each, columns, table)]
    columns = _without_power_coefficients(table, columns, account)
    if not source.snapshots:
        columns = _without_instants(source, columns, account)
    return [each for each in columns if not _has_better_twin(each, columns, source, table)]


def _is_magnitude(column: Column, columns: list[Column]) -> bool:
    """Whether it is the `V` beside `Vx` and `Vy`, which is then no component."""
    letter = column.stem
    components = [each for each in columns if each.stem in (letter + axis for axis in "xyz")]
    return letter in ("u", "v") and len(components) > 1


def _is_setting(column: Column, columns: list[Column], table: RawTable) -> bool:
    """Whether a lone speed is the tunnel's or the section's, and was not measured at the points."""
    own = column.heading
    others = [each for each in columns if each != column and each.heading.meaning in MEASURED]
    if own.meaning not in VELOCITY or not others:
        return False
    speeds = table.sample(column.index)
    beside_taps = all(each.heading.meaning in _SEEN_ON_WALLS for each in others)
    if own.loose and beside_taps:
        is_at_tap = np.isfinite(speeds * table.sample(others[0].index))
        may_be_in_fluid = others[0].heading.meaning == "Cp" and not own.is_remote
        if is_at_tap.any() and not may_be_in_fluid:
            return True
    if own.is_mean:
        is_lone = not any(e.heading.is_mean and e.heading.meaning in VELOCITY for e in others)
    else:
        is_lone = own.meaning == "Umag" or (beside_taps and len(column.stem) == 1)
    if not is_lone or not (np.abs(speeds) > 0).all():
        return False
    is_held = np.diff(speeds) == 0
    runs = np.bincount(np.cumsum(np.append(False, ~is_held)))
    changes = [np.abs(np.diff(table.sample(each.index))) > 0 for each in others]
    varying = [each for each in changes if each.any()]
    return runs.min() >= _LEAST_RUN and bool(varying) and all(e[is_held].any() for e in varying)


def _without_power_coefficients(
    table: RawTable, columns: list[Column], account: Account
) -> list[Column]:
    """Beside velocities and a rig's loads, Cp is likelier a rotor's power than a pressure."""
    loads = [each.title for each in table.columns if _OF_A_RIG.fullmatch(each.stem)]
    if not (loads and any(each.heading.meaning in VELOCITY for each in columns)):
        return columns
    powers = [each for each in columns if each.heading.meaning == "Cp"]
    for each in powers:
        account.warnings.append(
            f"Beside {some(loads)}, '{each.title}' may be a power coefficient, and is not fitted. "
            "If it is a pressure, name it as Cp in `read`; if not, `ignore` it."
        )
    return [each for each in columns if each not in powers]


def _without_instants(source: DataFile, columns: list[Column], account: Account) -> list[Column]:
    """In a file that has a quantity and its mean too, all that is no mean is of one instant."""
    values = [each for each in columns if each.heading.meaning in MEASURED]
    means = [each for each in values if each.heading.is_mean]
    instants = [each for each in values if each not in means]
    chosen = [heading(key) for key in source.columns.values() if isinstance(key, str)]
    if any(each.meaning in MEASURED and not each.is_mean for each in chosen):
        averaged = set()  # the study asks for the instants
    else:
        averaged = {each.heading.meaning for each in means}
    if not any(each.heading.meaning in averaged for each in instants):
        return columns
    account.remarks.append(f"The means are used: {some([each.title for each in means])}.")
    lone = [each for each in instants if each.heading.meaning not in averaged]
    lone = [each for each in lone if each.heading.meaning not in units.COEFFICIENTS]
    if lone:
        account.warnings.append(
            f"{some([each.title for each in lone])} has no mean beside it, and is left out as "
            "one instant's. If it is a mean, put that word in its heading."
        )
    dropped = [each for each in instants if each in lone or each.heading.meaning in averaged]
    return [each for each in columns if each not in dropped]


def _has_better_twin(
    column: Column, columns: list[Column], source: DataFile, table: RawTable
) -> bool:
    """Whether the same quantity is also there in a better unit, or earlier with equal values."""
    own = column.heading
    if own.meaning is None or own.meaning.startswith("sigma"):
        return False
    for twin in columns:
        if twin == column or (twin.heading.meaning, twin.heading.loose) != (own.meaning, own.loose):
            continue
        ours = table.sample(column.index)
        theirs = table.sample(twin.index)
        if len(np.unique(theirs)) == 1 < len(np.unique(ours)):
            continue  # a reference value, such as the U of U/Uref
        if _rank(twin, source) > _rank(column, source):
            return True
        is_as_good = _rank(twin, source) == _rank(column, source) and twin.index < column.index
        if is_as_good and _are_equal(_in_si(twin, theirs, source), _in_si(column, ours, source)):
            return True
    return False


def _rank(column: Column, source: DataFile) -> int:
    """2 with a unit of measure; 1 with none, or as a ratio that can be undone; and else 0."""
    meaning = column.heading.meaning or ""
    unit = column.heading.unit
    if unit is None or units.says_nothing(unit):
        return 1
    if units.measures(meaning, unit):
        return 2
    has_reference = source.reference != units.Reference()
    is_ratio = units.is_symbol(meaning, unit, source.reference)
    return 1 if has_reference and is_ratio else 0


def _in_si(column: Column, values: np.ndarray, source: DataFile) -> np.ndarray | None:
    """Its `values` in SI, if it has a unit, no unit, or a ratio that can be undone."""
    meaning = column.heading.meaning or ""
    unit = column.heading.unit
    if unit is None:
        return values
    if units.measures(meaning, unit):
        return values * units.unit_factor(meaning, unit, density=1.0)
    if units.is_symbol(meaning, unit, source.reference):
        with suppress(ValueError):
            return values * source.reference.of(meaning, unit, {})
    return None


def _are_equal(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    if first is None or second is None:
        return False
    largest = np.abs(np.nan_to_num(first)).max()
    return np.allclose(first, second, rtol=0, atol=_SAME * largest, equal_nan=True)

"""Which of a table's columns is which."""

import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress

from dafoam_bc.errors import InputError, nearest
from dafoam_bc.observations.kinds import SHEAR, STATIC_PRESSURES, VELOCITY
from dafoam_bc.reading import extra_kinds
from dafoam_bc.reading.rivals import without_rivals
from dafoam_bc.reading.rows.one_flow import choosing_columns
from dafoam_bc.reading.tables.headings import MEASURED, canonical
from dafoam_bc.reading.tables.source import VTK, Account, Column, DataFile, Declared, RawTable
from dafoam_bc.reading.tables.units import COEFFICIENTS, COORDINATES, FOAM_SHEAR, split_unit

_DIMENSIONAL = {"Cp": STATIC_PRESSURES, "Cf": (SHEAR[3], SHEAR[0], FOAM_SHEAR[0])}
"""The columns that say what a coefficient says."""
_NO_VELOCITY = re.compile("normal|vort|curl|grad|rms|std|fluct|prime|displ|force|stress|uncert|err")


def offered(titles: list[str]) -> str:
    return "Its headings are " + ", ".join(f"'{title}'" for title in titles[:40]) + "."


def candidates(source: DataFile, table: RawTable) -> list[Column]:
    """The columns that may be recognised by their headings: all but those hidden or ignored."""
    left_out = set(table.hidden)
    for key in source.ignore:
        matches = [c for c in table.columns if c.is_called(key) or c.heading.meaning == key]
        if not matches:
            raise InputError(
                f"{source.path} has no column '{key}' to `ignore`. {offered(table.titles)}"
            )
        left_out |= {column.index for column in matches}
    # Beside u_Cf, u_X is the uncertainty of X, and no velocity.
    titles = [title.lower() for title in table.titles]
    if {"u_cf", "u_cp"} & set(titles):
        left_out |= {i for i, title in enumerate(titles) if title in ("u_x", "u_y", "u_z")}
    return [column for column in table.columns if column.index not in left_out]


def find_columns(
    source: DataFile,
    table: RawTable,
    wanted: Collection[str],
    constants: Collection[str],
    account: Account,
) -> dict[str, Column]:
    """Find the column for each of our `wanted` names that the table has, from left to right.

    Args:
        constants: the names that the study gives a value.
    """
    found = {name: chosen_column(source, table, key) for name, key in source.columns.items()}
    usual = {*wanted} - {*extra_kinds.NAMES}
    if source.read:
        found = _as_declared(source, table, usual, constants, found, account)
    else:
        found = _guessed(source, table, usual, constants, found, account)
        if "k" in wanted and (source.is_proposed or not found.keys() & {*MEASURED}):
            spare = [each for each in candidates(source, table) if each not in found.values()]
            found = extra_kinds.extra_columns(source, spare) | found
    if not found:
        raise InputError(
            f"{source.path} has no column that is known by its heading. {offered(table.titles)} "
            "Say which is which, as in columns = { y = 1, Ux = 2 }."
        )
    return dict(sorted(found.items(), key=lambda item: item[1].index))


def _as_declared(
    source: DataFile,
    table: RawTable,
    wanted: Collection[str],
    constants: Collection[str],
    chosen: dict[str, Column],
    account: Account,
) -> dict[str, Column]:
    """Add those of `read` to the `chosen` ones. `columns`, `ignore` and `constants` overrule it."""
    found = dict(chosen)
    free = [each for each in candidates(source, table) if each not in chosen.values()]
    for name, line in source.read.items():
        column = (
            None if name in (*chosen, *constants) else chosen_column(source, table, line.column)
        )
        if column and column in free:
            found[name] = column
    notes = Account(source.path)
    with suppress(InputError):  # what could not be guessed has been declared
        guessed = _guessed(source, table, wanted, constants, chosen, notes)
        if found.keys() & {*wanted} <= guessed.keys():  # so its doubts still stand
            account.warnings += notes.warnings
            account.remarks += notes.remarks
        for name in [n for n in guessed if n not in found and guessed[n] not in found.values()]:
            line = Declared(table.key_of(guessed[name]))
            if name in COORDINATES:
                found[name] = guessed[name]
            else:
                account.warnings.append(
                    f"'{line.column}' is not used, as `read` does not name it. Add "
                    f"{line.line(name)}, or `ignore` it."
                )
    return found


def _guessed(
    source: DataFile,
    table: RawTable,
    wanted: Collection[str],
    constants: Collection[str],
    chosen: dict[str, Column],
    account: Account,
) -> dict[str, Column]:
    """Add to the `chosen` columns those that are known by their headings."""
    found = dict(chosen)
    others = [column for column in candidates(source, table) if column not in found.values()]
    choosing = choosing_columns(source, table).values()
    named = [
        column
        for column in others
        if column.heading.meaning in wanted
        and column.heading.meaning not in source.columns
        and (column.heading.meaning in COORDINATES or column not in choosing)
    ]
    named = without_rivals(source, table, named, account)

    loose: dict[str, list[Column]] = defaultdict(list)
    for column in named:
        meaning = column.heading.meaning or ""
        if column.heading.loose or meaning.removeprefix("sigma_") in COEFFICIENTS:
            loose[meaning].append(column)
            continue
        _check_counting(source, table, column)
        if meaning in found or meaning in constants:
            raise InputError(
                f"{source.path}: {meaning} is given twice, once by the column '{column.title}'. "
                f"Choose with `columns`, or `ignore` one. {offered(table.titles)}"
            )
        found[meaning] = column
    found |= _likely(source, loose, {*found, *constants}, account)

    for column in others:
        _check_coordinate(source, column, {*found, *constants})
    if table.format == VTK and VELOCITY[0] in wanted and not found.keys() & set(MEASURED):
        found |= _only_vectors(others)
    return found


def _only_vectors(columns: list[Column]) -> dict[str, Column]:
    """The components of a VTK file's one vector field, which is then likely the velocity."""
    unknown = [e for e in columns if not (e.heading.meaning or _NO_VELOCITY.search(e.stem))]
    parts = [each for each in unknown if re.search("_[xyz]$", split_unit(each.title)[0])]
    is_one = len({each.stem[:-1] for each in parts}) == 1
    return {f"U{each.stem[-1]}": each for each in parts} if is_one else {}


def chosen_column(source: DataFile, table: RawTable, key: str | int) -> Column:
    matches = [column for column in table.columns if column.is_called(key)]
    matches = [column for column in matches if column.title == key] or matches
    if len(matches) != 1:
        raise InputError(
            f"{source.path} has {len(matches)} columns '{key}', which the study names. "
            + nearest(str(key), table.titles)
            + (" To have the columns found anew, delete the `read` lines." if source.read else "")
        )
    return matches[0]


def _check_counting(source: DataFile, table: RawTable, column: Column) -> None:
    """U1 is the first component or the second, unless U0 shows which."""

    def is_numbered(title: str, digits: str) -> bool:
        return bool(re.fullmatch(rf"(?i)(u|velocity){digits}", split_unit(title)[0]))

    is_from_zero = any(is_numbered(title, r"[\s_:]?0") for title in table.titles)
    if is_numbered(column.title, r"[\s_]?[12]") and not is_from_zero:
        raise InputError(
            f"{source.path}, column '{column.title}': are components counted from 0 or from 1? Say "
            f'which it is, as in columns = {{ Ux = "{column.title}" }}.'
        )


def _check_coordinate(source: DataFile, column: Column, given: Collection[str]) -> None:
    """A heading such as `z_furlong` must not be passed over, if nothing else gives z."""
    stem = canonical(re.split(r"[\s_]", column.title)[0])
    if stem in COORDINATES and stem not in given and not column.heading.meaning:
        raise InputError(
            f"{source.path}, column '{column.title}': if this is {stem}, its unit is unknown. Say "
            f'so with columns = {{ {stem} = "{column.title}" }}, and give a `scale`; or `ignore` '
            "it."
        )


def _likely(
    source: DataFile, loose: dict[str, list[Column]], exact: set[str], account: Account
) -> dict[str, Column]:
    """Take loose names only for what exact ones leave open, so that they displace nothing."""
    found: dict[str, Column] = {}
    for meaning in sorted(loose, key=lambda name: ("sigma" in name, name in COEFFICIENTS)):
        if not _is_open(source, meaning, exact, set(found)):
            continue
        # DaVis has the uncertainties of Vx, of Vy, and of V, which is then their magnitude.
        columns = [c for c in loose[meaning] if not re.search(r"\bV\b", c.title)] or loose[meaning]
        columns = [c for c in columns if not c.heading.is_remote] or columns
        if len(columns) > 1:
            account.warnings.append(
                f"{meaning} could be any of {', '.join(c.title for c in columns)}, so none is "
                "used. Choose with `columns`."
            )
        else:
            found[meaning] = columns[0]
    return found


def _is_open(source: DataFile, meaning: str, exact: set[str], likely: set[str]) -> bool:
    """Whether a loose name may be used, beside the names that are taken already."""
    values = {name for name in exact if name not in COORDINATES and "sigma" not in name}
    if meaning == "sigma":
        return not any("sigma" in name for name in exact)
    if meaning.startswith("sigma_"):
        has_quantity = meaning.removeprefix("sigma_") in (exact | likely) - set(COORDINATES)
        return has_quantity and not {meaning, "sigma"} & exact
    if meaning in COEFFICIENTS:
        taken = exact | likely
        can_convert = bool(source.reference.speed) or meaning in source.scale
        return not taken.intersection(_DIMENSIONAL[meaning]) and (can_convert or not values)
    if meaning in exact:
        return False
    # A study that names its values has made its choice, and a second speed adds nothing.
    is_chosen = bool(values & source.columns.keys())
    is_further_speed = meaning == "Umag" and bool(values & set(VELOCITY[:2]))
    if not is_further_speed and (meaning in COORDINATES or not is_chosen):
        return True
    return not values

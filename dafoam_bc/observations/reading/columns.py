"""Which of a table's columns is which."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from dafoam_bc.errors import InputError, nearest
from dafoam_bc.observations.reading.headings import canonical, heading
from dafoam_bc.observations.reading.source import Account, DataFile, RawTable, Rules
from dafoam_bc.observations.reading.units import COEFFICIENTS, COORDINATES, split_unit


@dataclass(frozen=True)
class Column:
    """A column's place in its table, from 0, and its heading as the file has it."""

    index: int
    title: str

    @property
    def unit(self) -> str | None:
        return heading(self.title).unit

    def is_called(self, key: str | int) -> bool:
        return key == self.index + 1 or str(key).lower() in _spellings(self.title)


def _spellings(title: str) -> set[str]:
    return {title.lower(), split_unit(title)[0].lower()}


def offered(titles: list[str]) -> str:
    return "Its headings are " + ", ".join(f"'{title}'" for title in titles[:40]) + "."


def candidates(source: DataFile, table: RawTable) -> list[Column]:
    """The columns that may be recognised by their headings: all but those hidden or ignored."""
    columns = [Column(index, title) for index, title in enumerate(table.titles)]
    left_out = set(table.hidden)
    for key in source.ignore:
        matches = [c for c in columns if c.is_called(key) or heading(c.title).meaning == key]
        if not matches:
            raise InputError(
                f"{source.path} has no column '{key}' to `ignore`. {offered(table.titles)}"
            )
        left_out |= {column.index for column in matches}
    # Beside u_Cf, u_X is the uncertainty of X, and no velocity.
    titles = [title.lower() for title in table.titles]
    if {"u_cf", "u_cp"} & set(titles):
        left_out |= {i for i, title in enumerate(titles) if title in ("u_x", "u_y", "u_z")}
    return [column for column in columns if column.index not in left_out]


def find_columns(
    source: DataFile,
    table: RawTable,
    wanted: Collection[str],
    constants: Collection[str],
    account: Account,
) -> dict[str, Column]:
    """Find the column for each of our names that the table has, from left to right."""
    path, titles = source.path, table.titles
    found = {name: _chosen(source, titles, key) for name, key in source.columns.items()}
    others = [column for column in candidates(source, table) if column not in found.values()]
    from_zero = any(re.fullmatch(r"(u|velocity)[\s_:]?0", s) for t in titles for s in _spellings(t))
    loose: dict[str, list[Column]] = defaultdict(list)
    for column in others:
        meaning, _, is_loose = heading(column.title)
        if meaning is None or meaning not in wanted or meaning in source.columns:
            continue
        if is_loose or meaning.removeprefix("sigma_") in COEFFICIENTS:
            loose[meaning].append(column)
            continue
        if not from_zero and re.fullmatch(
            r"(?i)(u|velocity)[\s_]?[12]", split_unit(column.title)[0]
        ):
            raise InputError(
                f"{path}, column '{column.title}': are components counted from 0 or from 1? Say "
                f'which it is, as in columns = {{ Ux = "{column.title}" }}.'
            )
        if meaning in found or meaning in constants:
            raise InputError(
                f"{path}: {meaning} is given twice, once by the column '{column.title}'. Choose "
                f"with `columns`, or `ignore` one. {offered(titles)}"
            )
        found[meaning] = column
    if source.rules > Rules.EXACT_NAMES:
        found |= _likely(source, loose, {*found, *constants}, account)
    for column in others:
        stem = canonical(re.split(r"[\s_]", column.title)[0])
        is_unknown = not heading(column.title).meaning
        if stem in COORDINATES and stem not in (*found, *constants) and is_unknown:
            raise InputError(
                f"{path}, column '{column.title}': if this is {stem}, its unit is unknown. Say so "
                f'with columns = {{ {stem} = "{column.title}" }}, and give a `scale`; or `ignore` '
                "it."
            )
    if not found:
        raise InputError(
            f"{path} has no column that is known by its heading. {offered(titles)} Say which is "
            "which, as in columns = { y = 1, Ux = 2 }."
        )
    return dict(sorted(found.items(), key=lambda item: item[1].index))


def _chosen(source: DataFile, titles: list[str], key: str | int) -> Column:
    columns = [Column(index, title) for index, title in enumerate(titles)]
    matches = [column for column in columns if column.is_called(key)]
    matches = [column for column in matches if column.title == key] or matches
    if len(matches) != 1:
        raise InputError(
            f"{source.path} has {len(matches)} columns '{key}'. {nearest(str(key), titles)}"
        )
    return matches[0]


def _likely(
    source: DataFile, loose: dict[str, list[Column]], exact: set[str], account: Account
) -> dict[str, Column]:
    """Take loose names only for what exact ones leave open, so that they displace nothing."""
    has_values = any(name not in COORDINATES and "sigma" not in name for name in exact)
    has_sigma = any("sigma" in name for name in exact)
    found: dict[str, Column] = {}
    for meaning, columns in sorted(loose.items(), key=lambda item: "sigma" in item[0]):
        quantity = meaning.removeprefix("sigma_")
        if "sigma" in meaning:
            is_open = not {meaning, "sigma"} & exact and (
                quantity in {*exact, *found} - {*COORDINATES}
                or (meaning == "sigma" and not has_sigma)
            )
        elif meaning in COEFFICIENTS:
            same = ("p", "p_wall") if meaning == "Cp" else ("tau", "tau_x", "wallShearStress_x")
            can_convert = bool(source.reference.speed) or meaning in source.scale
            is_open = not {*same} & exact and (can_convert or not has_values)
        else:
            is_open = not has_values and meaning not in exact
        # DaVis has the uncertainties of Vx, of Vy, and of V, which is then their magnitude.
        columns = [c for c in columns if not re.search(r"\bV\b", c.title)] or columns
        if is_open and len(columns) > 1:
            account.warnings.append(
                f"{meaning} could be any of {', '.join(c.title for c in columns)}, so none is "
                "used. Choose with `columns`."
            )
        elif is_open:
            found[meaning] = columns[0]
    return found

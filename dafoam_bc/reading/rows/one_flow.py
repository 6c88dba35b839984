"""Choosing the rows of one operating condition, and refusing a table that names several."""

from collections.abc import Iterator, Sequence

import numpy as np

from dafoam_bc.errors import InputError, nearest
from dafoam_bc.reading.rows import conditions
from dafoam_bc.reading.rows.conditions import NAMED, SIZE, Stated
from dafoam_bc.reading.rows.groups import (
    grouping,
    groupings,
    how_to_choose,
    label_of,
    listed,
)
from dafoam_bc.reading.tables.headings import bare
from dafoam_bc.reading.tables.numbers import loose_numbers
from dafoam_bc.reading.tables.source import (
    Account,
    Column,
    DataFile,
    Grouping,
    RawTable,
    Setting,
    some,
)

NEXT_STATION = 1.15
"""The factor by which a free stream may speed up from one station to the next."""
_APART = 4
"""A column holds settings if the gaps between them are so many times their scatter."""


def rows_where(source: DataFile, table: RawTable, rows: np.ndarray) -> np.ndarray:
    """Those of the `rows` that have the values which the study's `where` asks for."""
    for key, wanted in source.where.items():
        cells, condition = _cells_called(source, table, key)
        cells = cells[rows]
        numbers = loose_numbers(cells.tolist())
        is_wanted = np.zeros(len(rows), bool)
        for label in map(label_of, wanted):
            is_wanted |= np.char.lower(cells.astype(str)) == label.lower()
            if condition:
                value = loose_numbers([label])[0]
                is_wanted |= np.abs(numbers - value) <= condition.drift(value)
        if not is_wanted.any():
            raise InputError(
                f"{source.path} has no row where {key} is {some(list(map(label_of, wanted)))}. "
                f"Choose from: {some(list(dict.fromkeys(filter(None, cells))), 30)}."
            )
        rows = rows[is_wanted]
    return rows


def choosing_columns(source: DataFile, table: RawTable) -> dict[str, Column]:
    """The column that each key of `where` means. Titles such as `U = 2` and `U = 3` come first."""
    if not source.where:
        return {}
    in_titles = {bare(e.title) for e in conditions.in_titles(table) if len(set(e.cells)) > 1}
    return {
        key: column
        for key in source.where
        for column in reversed(table.columns)
        if column.is_called(key) and bare(key) not in in_titles
    }


def _cells_called(
    source: DataFile, table: RawTable, key: str
) -> tuple[np.ndarray, conditions.Condition | None]:
    """The text (all rows,) of a column, or of a condition that titles state."""
    if column := choosing_columns(source, table).get(key):
        cells = table.column(column.index, np.arange(len(table.numbers)))
        condition = conditions.condition_called(column.title)
        if condition or conditions.is_doubtful(column.title):
            return conditions.filled_down(cells), condition
        groups = grouping(key, cells)
        return np.array(groups.labels, object)[groups.of_rows], None
    in_titles = list(conditions.in_titles(table))
    for stated in in_titles:
        if bare(stated.title) == bare(key):
            return stated.cells, stated.condition
    choices = [*table.titles, *(stated.title for stated in in_titles)]
    raise InputError(f"{source.path} has no column '{key}' for `where`. {nearest(key, choices)}")


def check_one_condition(
    source: DataFile,
    table: RawTable,
    rows: np.ndarray,
    zones: np.ndarray,
    spare: Sequence[Column],
    positions: Sequence[np.ndarray],
    account: Account,
) -> None:
    """Refuse rows that a column or their titles put at different conditions.

    Args:
        rows, zones: (n,), those to be fitted, and the names of their zones.
        spare: the columns that are neither used nor ignored.
        positions: (n,) for each coordinate that the file has.
    """
    is_one_point = not source.snapshots and all(len(np.unique(each)) == 1 for each in positions)
    for stated, is_column in _stated(table, rows, spare):
        may_sweep = is_one_point or conditions.is_never_local(stated.title)
        groups = _distinct(stated, is_column, may_sweep)
        if groups is None:
            continue
        if len(groups.labels) == 1:
            setting = Setting(stated.title, groups.labels[0], is_column)
            account.settings[conditions.stem_of(stated.title)] = setting
            continue
        is_chosen = conditions.is_in(stated.title, source.where)
        is_chosen |= bool(source.zones) and not is_column
        if is_chosen or (stated.condition is SIZE and _are_stations(groups, positions)):
            account.warnings.append(f"Its rows with {listed(groups)} are fitted as one flow.")
        else:
            raise InputError(_refusal(source, groups, zones, is_column))


def _stated(
    table: RawTable, rows: np.ndarray, spare: Sequence[Column]
) -> Iterator[tuple[Stated, bool]]:
    """Each condition's values in the `rows`, and whether a column gives them."""
    for column in spare:
        if condition := conditions.condition_called(column.title):
            cells = table.column(column.index, np.arange(len(table.numbers)))
            yield Stated(column.title, condition, conditions.filled_down(cells)[rows]), True
    for stated in conditions.in_titles(table):
        yield stated._replace(cells=stated.cells[rows]), False


def _distinct(stated: Stated, is_column: bool, may_sweep: bool) -> Grouping | None:
    """Group the rows by their condition. None if a column varies as something measured does.

    Args:
        may_sweep: whether a column is a condition even with a value of its own in most rows.
    """
    is_given = stated.cells != ""
    if not is_given.any():
        return None
    numbers = loose_numbers(stated.cells[is_given].tolist())
    if stated.condition is NAMED or np.isnan(numbers).any():
        _, labels, of_given = grouping(stated.title, stated.cells[is_given])
    else:
        values = np.unique(numbers)
        gaps = np.diff(values)
        is_step = gaps > stated.condition.drift(values[1:])
        clusters = np.split(values, 1 + np.flatnonzero(is_step))
        scatter = max(np.ptp(each) for each in clusters)
        if is_column and _APART * scatter > gaps[is_step].min(initial=np.inf):
            return None
        labels = [label_of(each[len(each) // 2]) for each in clusters]
        of_given = np.searchsorted([each[-1] for each in clusters], numbers)
    if is_column and not may_sweep and len(labels) > max(len(of_given) / 2, 1):
        return None
    of_rows = np.full(len(is_given), -1)
    of_rows[is_given] = of_given
    return Grouping(stated.title, labels, of_rows)


def _are_stations(groups: Grouping, positions: Sequence[np.ndarray]) -> bool:
    """Whether the groups lie one after another, with a speed that changes little between them."""
    values = np.abs(loose_numbers(groups.labels))
    return (values[1:] <= NEXT_STATION * values[:-1]).all() and _lie_apart(groups, positions)


def _lie_apart(groups: Grouping, positions: Sequence[np.ndarray]) -> bool:
    for coordinate in positions:
        parts = [coordinate[groups.of_rows == number] for number in range(len(groups.labels))]
        spans = np.array(sorted((part.min(), part.max()) for part in parts))
        if (spans[1:, 0] > spans[:-1, 1]).all():
            return True
    return False


def record_groups(
    source: DataFile,
    table: RawTable,
    rows: np.ndarray,
    zones: np.ndarray,
    spare: Sequence[Column],
    positions: Sequence[np.ndarray],
    account: Account,
) -> None:
    """Keep the rows' labels, to name any groups whose values turn out to disagree.

    Groups such as runs are warned of, unless they lie apart as stations do.
    The arguments are those of `check_one_condition`.
    """
    places = table.numbers[rows]
    if (np.diff(places) > 0).all():
        account.grouped_rows = places
        account.groupings = list(groupings(table, rows, spare))
    doubtful = [groups for groups in account.groupings if conditions.is_doubtful(groups.title)]
    by_zone = grouping("", zones)
    if not source.zones and sum(map(conditions.is_doubtful, by_zone.labels)) > 1:
        doubtful.append(by_zone)
    for groups in doubtful:
        if not source.snapshots and not _lie_apart(groups, positions):
            account.warnings.append(
                f"Its rows with {listed(groups)} are fitted as one flow. If they are operating "
                f"conditions, choose one, as in {how_to_choose(groups)}."
            )


def _refusal(source: DataFile, groups: Grouping, zones: np.ndarray, is_column: bool) -> str:
    text = (
        f"{source.path} has several operating conditions, {listed(groups)}, and a study fits one."
    )
    by_zone = grouping("", zones)
    pairs = np.unique(np.column_stack([by_zone.of_rows, groups.of_rows]), axis=0)
    cure = how_to_choose(groups)
    if not is_column and len(pairs) == len(by_zone.labels):
        text += f" They are in {listed(by_zone)}."
        cure = f"{how_to_choose(by_zone)}, or {cure}"
    otherwise = f'ignore = ["{groups.title}"]' if is_column else 'zones = "*"'
    return f"{text} Choose beside `file`, as in {cure}. If they are one flow, set {otherwise}."

"""The names of operating conditions, and the values that a table's columns and titles give them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dafoam_bc.reading.rows.groups import label_of
from dafoam_bc.reading.tables.headings import bare
from dafoam_bc.reading.tables.numbers import loose_numbers
from dafoam_bc.reading.tables.source import RawTable
from dafoam_bc.reading.tables.units import split_unit


class Condition(NamedTuple):
    """A family of names. In its patterns, a space stands for any gap or none.

    Attributes:
        names: those that mean it wherever they stand.
        assigned: those that do so only before an equals sign or a colon, in a title.
        absolute_drift, relative_drift: how far its value may stray within one operating
            condition: in its own unit, and as a share of itself.
    """

    names: str
    assigned: str = "(?!)"
    absolute_drift: float = 0.0
    relative_drift: float = 0.0

    def drift(self, value: np.ndarray | float) -> np.ndarray | float:
        return self.absolute_drift + self.relative_drift * np.abs(value)


def _with_gaps(names: str) -> str:
    return names.replace(" ", r"[ _-]?")


ANGLE = Condition(
    "alpha|alfa|α|aoa|angle of (?:attack|incidence)|attack angle|incidence(?: angle)?"
    "|yaw(?: angle)?|side slip(?: angle)?|(?:wind|inflow) (?:direction|dir|angle)"
    "|flap|(?:flap|slat|blade|vane) (?:angle|deflection|setting)",
    assigned="a|pitch",
    absolute_drift=0.25,
)
SIZE = Condition(
    "re(?: (?:chord|[cdhlb]))?|reynolds(?: number| no)?|mach(?: number)?|(?:m|ma|q) (?:inf|∞)"
    "|[uv] (?:infty|inf|∞|oo|reference|ref|inlet|in|bulk|jet|tunnel|wind|fs)"
    "|(?:free stream|tunnel|inlet|inflow|bulk|reference|ref|approach|fan|rotor|pump|rotation)"
    " (?:wind )?(?:speed|velocity|vel)|free stream|rpm|tsr|tip speed ratio"
    "|(?:mass |volume |volumetric )?flow rate|mass flow|m dot|discharge",
    assigned="[uv](?: [0b])?|ma?|q|(?:wind )?speed|velocity",
    relative_drift=0.03,
)
NAMED = Condition(
    "(?:test |load |flow )?case|(?:test |flow |operating )?condition|config(?:uration)?"
    "|operating point|setting|scenario"
)
CONDITIONS = (ANGLE, SIZE, NAMED)
_IN_ANY_TITLE = {
    ANGLE: {"aoa", "alpha", "flap"},
    SIZE: {"rpm", "reynolds", "mach"},
    NAMED: {"case", "condition", "config", "configuration", "setting"},
}
"""Words that make a condition of a column, whatever else its heading has, as in `fan_rpm`."""
_NOT_ITS_VALUE = {"err", "error", "sigma", "std", "rms", "unc", "uncertainty", "local"}
_NEVER_LOCAL = re.compile("aoa|attack|incidence|rpm")
_DOUBTFUL = {
    *"run test trial series experiment exp dataset mode state control".split(),
    *"angle deg beta pitch speed re flap".split(),
}
"""Words for what may be operating conditions, or just as well the stations of one."""

_NUMBER = (
    r"(?P<number>[-+\u2212]?(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?)"
    r"(?:\s*[x×*·]\s*10\^?(?P<power>\d\d?)|\s*(?P<multiple>million|mio|(?-i:[kKM]))(?![\w/]))?"
)
_MULTIPLES = {"k": 1e3, "m": 1e6, "mio": 1e6, "million": 1e6}
_START = r"(?<![^\W_])(?<!/)"
_UNIT = r"(?:\s*[(\[][^)\]=]{1,9}[)\]])?"
_UNNAMED = re.compile(
    rf"""(?i)(?:^\W*|[,("]|\bat\s)\s*{_NUMBER}\s*(?P<key>m/s|km/h|mph|rpm|l/min)(?![\w/])"""
)


def _mention(condition: Condition) -> re.Pattern[str]:
    names = _with_gaps(condition.names)
    assigned = _with_gaps(condition.assigned)
    if condition is NAMED:
        value = r"""(?:\s*[=:]\s*["']?|[ _#-]*(?=\d)|[ _-](?=[a-z]\d*\b))(?P<word>[\w.+-]+)"""
        return re.compile(rf"(?i){_START}(?P<key>{names}){value}")
    minus = "(?P<minus>m|neg)?" if condition is ANGLE else ""  # as in the name aoa_m4
    key = rf"(?P<key>{names}|(?:{assigned})(?={_UNIT}\s*[=:]))"
    return re.compile(rf"""(?i){_START}{key}{_UNIT}[ _]*[=:≈~]?\s*["']?{minus}{_NUMBER}""")


_MENTIONS = [*((each, _mention(each)) for each in CONDITIONS), (SIZE, _UNNAMED)]


class Stated(NamedTuple):
    """The value (rows,) that a condition has in each row, as text; "" where it has none."""

    title: str
    condition: Condition
    cells: np.ndarray


def stem_of(title: str) -> str:
    """A heading without its unit, gaps and capitals."""
    return re.sub(r"(?<=.)(?:deg|degrees|°)$|[{}\\$]", "", bare(split_unit(title)[0]))


def is_in(title: str, keys: Iterable[str]) -> bool:
    return stem_of(title) in map(stem_of, keys)


def _words(title: str) -> set[str]:
    return set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", title).lower()))


def is_doubtful(title: str) -> bool:
    return bool(_words(title) & _DOUBTFUL)


def is_never_local(title: str) -> bool:
    """Whether a column is a condition even if it changes in every row, unlike a probe's alpha."""
    return bool(_NEVER_LOCAL.search(stem_of(title)))


def condition_called(title: str) -> Condition | None:
    """The family that a column belongs to by its heading."""
    stem = stem_of(title)
    words = _words(split_unit(title)[0])
    for condition in CONDITIONS:
        names = f"{condition.names}|{condition.assigned}" if condition is SIZE else condition.names
        if re.fullmatch(_with_gaps(names), stem):
            return condition
        if words & _IN_ANY_TITLE[condition] and not words & _NOT_ITS_VALUE:
            return condition
    return None


def filled_down(cells: np.ndarray | list[str]) -> np.ndarray:
    """As text. An empty cell repeats the one above it, as merged cells in a workbook do."""
    distinct, which = np.unique(cells, return_inverse=True)
    labels = np.array([label_of(cell) for cell in distinct.tolist()], object)
    labels[labels == "nan"] = ""
    is_filled = labels[which] != ""
    last_filled = np.maximum.accumulate(np.where(is_filled, np.arange(len(which)), 0))
    return labels[which][last_filled]


def in_titles(table: RawTable) -> Iterator[Stated]:
    """The conditions that comments and zones' names state. Each holds until it is stated anew."""
    if table.notes or table.zones is None:
        texts = table.notes
        places = table.numbers
    else:
        texts = list(enumerate(table.zone_names))
        places = table.zones
    mentions: dict[str, list[tuple[int, Stated]]] = defaultdict(list)
    for place, text in texts:
        for condition, pattern in _MENTIONS:
            for match in pattern.finditer(text):
                stated = Stated(match["key"], condition, np.array(_value(match), object))
                mentions[bare(match["key"])].append((place, stated))
    for own in mentions.values():
        values = np.array(["", *(stated.cells.item() for _, stated in own)], object)
        count_above = np.searchsorted([place for place, _ in own], places, side="right")
        yield own[0][1]._replace(cells=values[count_above])


def _value(match: re.Match[str]) -> str:
    parts = match.groupdict()
    if "word" in parts:
        return label_of(parts["word"].rstrip(".").lower())
    digits = parts["number"]
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", digits):
        digits = digits.replace(",", "")
    factor = 10.0 ** int(parts["power"] or 0) * _MULTIPLES.get((parts["multiple"] or "").lower(), 1)
    number = loose_numbers([digits])[0] * factor
    return label_of(-number if parts.get("minus") else number)

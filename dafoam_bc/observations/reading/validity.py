"""Which rows an instrument has marked as invalid, and which values only fill a gap."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.observations.reading.columns import Column, candidates
from dafoam_bc.observations.reading.formats import dantec
from dafoam_bc.observations.reading.numbers import is_number
from dafoam_bc.observations.reading.source import DataFile, RawTable
from dafoam_bc.observations.reading.units import split_unit

MARKS = ("valid", "invalid")
"""Our names for a column whose numbers, where they are not zero, say so of the row."""
_INVALID: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "chc": lambda codes: ~(codes > 0),  # TSI Insight
    "vectortype": lambda codes: codes != 1,  # PIVlab: 0 is masked, and 2 interpolated
    "typevector": lambda codes: codes != 1,
    **dict.fromkeys(("valid", "isvalid", "vtkvalidpointmask"), lambda codes: ~(codes > 0)),
    **dict.fromkeys(("invalid", "masked", "outlier"), lambda codes: np.abs(codes) > 0),
}
_EITHER_WAY = ("flag", "flags", "mask", "status")
"""OpenPIV and Dantec write zero for a good vector. Others use these names the other way round."""
_BAD_WORDS = re.compile(r"(?i)invalid|reject|substitut|outside|disabled|masked|bad|fail|overflow")
_GOOD_WORDS = re.compile(r"(?i)valid|ok|good")
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_HUGE, _APART = 1e9, 3
"""Nothing in a flow is this large. Nines must be so many times any other value to be a filler."""


def flagged(
    source: DataFile, table: RawTable, rows: np.ndarray, found: dict[str, Column], blank: np.ndarray
) -> Iterator[tuple[Column, np.ndarray]]:
    """For each column of flags: which of the `rows` it rules out, as booleans.

    `found` are the columns in use, and `blank` marks the rows whose values are all zero or missing.
    """
    names = {column: name for name, column in found.items() if name in MARKS}
    for column in candidates(source, table):
        if column not in found.values():
            names[column] = re.sub(r"[\s_]", "", split_unit(column.title)[0].lower())
    is_openpiv = [title.lower() for title in table.titles[:4]] == list("xyuv")
    for column, name in names.items():
        if name not in (*_INVALID, *_EITHER_WAY):
            continue
        codes, bad, good = _codes(table.column(column.index, rows))
        if name in _INVALID:
            yield column, (_INVALID[name](codes) & ~good) | bad
            continue
        marked = np.abs(codes) > 0
        if not (table.format == dantec.FORMAT or (is_openpiv and name == "flags")):
            marked = _invalid_side(source, column, marked, codes == 0, blank)
        yield column, marked | bad


def _codes(cells: np.ndarray | list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers, NaN for words; and where a word says bad, and where good."""
    if isinstance(cells, np.ndarray):
        return cells, np.zeros(len(cells), bool), np.zeros(len(cells), bool)
    texts, which = np.unique(cells, return_inverse=True)
    numbers = [
        float(re.sub("[dD]", "e", text).replace(",", ".").replace("\u2212", "-"))
        if is_number(text)
        else _TRUTH.get(text.lower(), np.nan)
        for text in texts
    ]
    bad, good = (
        np.array([bool(words.search(t)) for t in texts]) for words in (_BAD_WORDS, _GOOD_WORDS)
    )
    return np.array(numbers)[which], bad[which], good[which]


def _invalid_side(
    source: DataFile, column: Column, marked: np.ndarray, clear: np.ndarray, blank: np.ndarray
) -> np.ndarray:
    """Tell which way round a flag is: by the side that is blank, else by the smaller side."""
    if not (marked.any() and clear.any()):
        return np.zeros(len(marked), bool)
    if blank[marked].all() != blank[clear].all():
        return marked if blank[marked].all() else clear
    if marked.sum() > clear.sum() and blank[marked].mean() <= blank[clear].mean():
        raise InputError(
            f"{source.path}, column '{column.title}': does it mark the good rows or the bad? Say "
            f'so with columns = {{ valid = "{column.title}" }}, or the same with invalid; '
            "or `ignore` it."
        )
    return marked


def fillers(values: np.ndarray, given: Sequence[float]) -> np.ndarray:
    """Find the numbers, as a file has them, that stand for no value: -9999, 9.99e9, 1e30."""
    size = np.abs(values)
    found = (size >= _HUGE) | np.isclose(values[:, None], given, rtol=1e-6, atol=0).any(axis=1)
    large = np.unique(values[(size >= 999) | (values <= -99)])
    nines = [each for each in large if re.fullmatch(r"-?9+(\.9*)?|-3276[78]", f"{each:.7g}")]
    suspect = np.isin(values, nines)
    others = size[~suspect & ~found & np.isfinite(size)]
    return found | (suspect & (size > _APART * others.max(initial=0)))

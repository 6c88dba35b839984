"""Which rows an instrument has marked as invalid, and which values only fill a gap."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.reading.columns import candidates
from dafoam_bc.reading.formats import dantec
from dafoam_bc.reading.masks import bad_side
from dafoam_bc.reading.tables.numbers import loose_numbers
from dafoam_bc.reading.tables.source import NAME, Account, Column, DataFile, Declared, RawTable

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
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_HUGE = 1e9
"""Nothing in a flow is this large."""
_APART = 3
"""Nines must be so many times any other value to be a filler."""


def flagged(
    source: DataFile,
    table: RawTable,
    rows: np.ndarray,
    found: dict[str, Column],
    values: np.ndarray,
    points: np.ndarray,
    account: Account,
) -> Iterator[tuple[Column, np.ndarray]]:
    """For each column of flags: which of the `rows` it rules out, as booleans.

    Args:
        found: the columns in use, by our names for them.
        values, points: (rows, quantities) and (rows, coordinates), as the file has them.
    """
    names = {column: name for name, column in found.items() if name in MARKS}
    for column in candidates(source, table):
        if column not in found.values():
            names[column] = column.stem
    titles = [title.lower() for title in table.titles]
    is_openpiv = titles[:4] == list("xyuv") and "flags" in titles
    for column, name in names.items():
        if name not in (*_INVALID, *_EITHER_WAY):
            continue
        codes, says_bad, says_good = _codes(table.column(column.index, rows))
        if name in _INVALID:
            yield column, (_INVALID[name](codes) & ~says_good) | says_bad
            continue
        marked = np.abs(codes) > 0
        clear = codes == 0
        if table.format == dantec.FORMAT or (is_openpiv and name == "flags"):
            yield column, marked | says_bad
        elif not (marked.any() and clear.any()):
            yield column, says_bad
        else:
            is_bad = bad_side(marked, clear, values, points, not is_openpiv)
            if is_bad is None:
                raise _which_way(source, column, marked, clear)
            if not is_openpiv:
                side = "invalid" if is_bad is marked else "valid"
                account.read.setdefault(side, Declared(table.key_of(column), assumed=[NAME]))
            yield column, is_bad | says_bad


def _codes(cells: np.ndarray | list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers, NaN for words; and where a word says bad, and where good."""
    if isinstance(cells, np.ndarray):
        return cells, np.zeros(len(cells), bool), np.zeros(len(cells), bool)
    texts, which = np.unique(cells, return_inverse=True)
    numbers = loose_numbers([_TRUTH.get(text.lower(), text) for text in texts])
    says_bad = np.array([bool(_BAD_WORDS.search(text)) for text in texts])
    says_good = np.array([bool(_GOOD_WORDS.search(text)) for text in texts])
    return numbers[which], says_bad[which], says_good[which]


def _which_way(
    source: DataFile, column: Column, marked: np.ndarray, clear: np.ndarray
) -> InputError:
    return InputError(
        f"{source.path}, column '{column.title}': does it mark the good rows or the bad? It is "
        f"zero in {clear.sum():,} rows, and not in {marked.sum():,}. If those {marked.sum():,} are "
        f'the good ones, set columns = {{ valid = "{column.title}" }}, and if not, the same with '
        "invalid; or `ignore` it."
    )


def fillers(values: np.ndarray, given: Sequence[float]) -> np.ndarray:
    """Find the numbers, as a file has them, that stand for no value: -9999, 9.99e9, 1e30."""
    size = np.abs(values)
    found = (size >= _HUGE) | np.isclose(values[:, None], given, rtol=1e-6, atol=0).any(axis=1)
    large = np.unique(values[(size >= 999) | (values <= -99)])
    nines = [each for each in large if re.fullmatch(r"-?9+(\.9*)?|-3276[78]", f"{each:.7g}")]
    suspect = np.isin(values, nines)
    others = size[~suspect & ~found & np.isfinite(size)]
    return found | (suspect & (size > _APART * others.max(initial=0)))

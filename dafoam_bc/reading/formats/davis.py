"""The text export of LaVision's DaVis, whose first line gives units but no headings.

#DaVis 8.3.0 2D-vector 16 64 64 "position" "mm" "position" "mm" "velocity" "m/s"
"""

import re

from dafoam_bc.errors import InputError
from dafoam_bc.reading.formats.text import is_comment
from dafoam_bc.reading.tables.numbers import is_value
from dafoam_bc.reading.tables.source import DataFile, RawTable

_LAYOUTS = {4: "xyuv", 5: "xyuvw", 6: "xyzuvw"}


def table(source: DataFile, lines: list[str]) -> RawTable | None:
    first = next((line for line in lines if line.strip()), "")
    if not re.match(r'(?i)\s*"?#\s*DaVis \d.*(vector|image|scalar)', first):
        return None
    rows = [
        (number, re.split(r"\s*;\s*|\s+", line.strip(" \t;")))
        for number, line in enumerate(lines, 1)
        if line.strip(" \t;") and line != first and not is_comment(line)
    ]
    if rows and not is_value(rows[0][1][0]):
        return None  # it has headings of its own
    units = re.findall(r'"([^"]*)"', first)[1::2]
    width = len(rows[0][1]) if rows else 0
    has_three = bool(re.search(r"3[DC]", first.split('"')[0]))
    has_flag = width == 7 or (width == 5 and not has_three)
    names = _LAYOUTS.get(width - 1 if has_flag else width, "")
    if "vector" not in first.lower() or len(units) < 2 or not names:
        raise InputError(
            f"{source.path} is from DaVis, but is no field of vectors with its units in the first "
            "line. Export the vectors again, as text, CSV or Tecplot."
        )
    lengths = [*units[:-1], units[0], units[0]]
    titles = [
        f"{name} [{lengths['xyz'.index(name)] if name in 'xyz' else units[-1]}]" for name in names
    ]
    if has_flag:
        is_binary = all(cells[-1] in ("0", "1") for _, cells in rows)
        titles.append("isValid" if is_binary else f"#{width}")
    return RawTable(
        format="DaVis text",
        titles=titles,
        rows=rows,
        decimal="," if any("," in "".join(cells) for _, cells in rows) else ".",
    )

"""What OpenFOAM's `probes` and `sets` write. Both name their fields only in the file's name."""

import re

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.reading.tables.numbers import is_number
from dafoam_bc.reading.tables.source import DataFile, RawTable

_PROBE = re.compile(r"#\s*Probe\s+\d+\s*\(([^)]*)\)")
_COMPONENTS = {
    **dict.fromkeys("p pMean k omega epsilon nut nuTilda T yPlus pPrime2Mean".split(), 1),
    **dict.fromkeys("U UMean wallShearStress wallShearStressMean".split(), 3),
    **dict.fromkeys("R UPrime2Mean".split(), 6),
}


def probes(source: DataFile, lines: list[str]) -> RawTable | None:
    """A row for each probe at the last time or, for snapshots, at every time."""
    places = [match[1].split() for line in lines if (match := _PROBE.match(line))]
    if not places:
        return None
    times = [
        (number, re.sub(r"[()]", " ", line).split())
        for number, line in enumerate(lines, 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    width = (len(times[0][1]) - 1) // len(places) if times else 0
    chosen = times if source.snapshots or source.zones else times[-1:]
    for number, cells in chosen or [(len(lines), [])]:
        if not width or len(cells) != 1 + width * len(places):
            raise InputError(
                f"{source.path}, row {number}: there is not a time and one value for each of "
                f"{len(places)} probes. Delete the row, if the file was cut short."
            )
    rows = [
        (number, [*place, *cells[1 + width * probe : 1 + width * (probe + 1)]])
        for number, cells in chosen
        for probe, place in enumerate(places)
    ]
    field = re.split(r"[._ ]", source.path.name)[0].removesuffix("Mean")
    remark = f"Of its {len(times):,} times the last is used; snapshots = true averages them all."
    return RawTable(
        format="OpenFOAM probes",
        titles=["x", "y", "z", *_titles(field, width)],
        rows=rows,
        zones=np.repeat(np.arange(len(chosen)), len(places)) if len(chosen) > 1 else None,
        zone_names=[cells[0] for _, cells in chosen],
        decimal=".",
        remarks=[remark] if len(chosen) < len(times) else [],
    )


def sampled_set(source: DataFile, lines: list[str]) -> RawTable | None:
    """A file like `line_k_p.xy`, with no header: one coordinate or three, then the fields."""
    fields = source.path.stem.split("_")[1:]
    while not _COMPONENTS.keys() >= set(fields):
        del fields[0]
    if source.path.suffix.lower() != ".xy" or not fields:
        return None
    rows = [(number, line.split()) for number, line in enumerate(lines, 1) if line.strip()]
    titles = []
    for name in fields:
        has_instant = name.removesuffix("Mean") in fields
        titles += _titles(name if has_instant else name.removesuffix("Mean"), _COMPONENTS[name])
    if not rows or not all(map(is_number, rows[0][1])):
        return None
    if (places := {1: ["axis"], 3: ["x", "y", "z"]}.get(len(rows[0][1]) - len(titles))) is None:
        return None
    return RawTable(format="an OpenFOAM set", titles=places + titles, rows=rows)


def _titles(field: str, width: int) -> list[str]:
    return [field] if width == 1 else [f"{field}:{component}" for component in range(width)]

"""A wind rose's results in a campaign's folder: `rose.npz`, `points.csv` and `maps/`."""

import csv
import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dafoam_bc.files import read_arrays, write_arrays, write_text
from dafoam_bc.store.campaign import ROSE
from dafoam_bc.store.folder import MAPS, POINTS, RunFolder
from dafoam_bc.store.paraview import write_polygons
from dafoam_bc.store.places import MapResults, PointResults, StoredPlaces
from dafoam_bc.store.spreadsheet import file_as_text, label_as_text

_STEMS = "stems.json"


class Shares(NamedTuple):
    """Of the time, (places,): by the baselines, and over the samples. NaN if a case lacks one."""

    baseline: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True)
class Rose:
    """The `shares` for each table of the `places`, points first. None if it has no limit."""

    places: StoredPlaces
    shares: Sequence[Shares | None]

    @property
    def points(self) -> list[tuple[PointResults, Shares]]:
        pairs = zip(self.places.points, self.shares, strict=False)
        return [(each, shares) for each, shares in pairs if shares]

    @property
    def maps(self) -> list[tuple[str, MapResults, Shares]]:
        """Each with the name of its files."""
        places = self.places
        triples = zip(places.stems, places.maps, self.shares[len(places.points) :], strict=True)
        return [(stem, each, shares) for stem, each, shares in triples if shares]

    @classmethod
    def read(cls, folder: RunFolder, case: str) -> "Rose":
        """The places are those of the `case`."""
        places = StoredPlaces.read(RunFolder(folder / case))
        arrays = read_arrays(folder / ROSE)
        numbers = map(str, range(len(places.points) + len(places.maps)))
        return cls(places, [Shares(*arrays[n]) if n in arrays else None for n in numbers])

    def write(self, folder: RunFolder) -> None:
        arrays = {str(number): np.array(each) for number, each in enumerate(self.shares) if each}
        write_arrays(folder / ROSE, {_STEMS: self.places.stems, **arrays})
        if self.points:
            text = io.StringIO()
            table = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
            table.writerows(self._rows())
            write_text(folder / POINTS, text.getvalue())
        for stem, each, shares in self.maps:
            fields = {f"share_{name}": values for name, values in shares._asdict().items()}
            (folder / MAPS).mkdir(exist_ok=True)
            first = {"share_mean": shares.mean}  # which is the one that opens
            write_polygons(folder / MAPS / f"{stem}.vtp", each.outlines, first | fields)

    def _rows(self) -> Iterator[list[object]]:
        yield [*"label file row x y z exceeds".split(), *(f"share_{n}" for n in Shares._fields)]
        for each, shares in self.points:
            columns = each.labels, each.files, each.rows.tolist(), each.points.tolist()
            for label, file, row, point, own in zip(*columns, np.transpose(shares), strict=True):
                numbers = (float(f"{n:.6g}") if np.isfinite(n) else None for n in own)
                yield [
                    label_as_text(label),
                    file_as_text(file),
                    row,
                    *point,
                    each.exceeds,
                    *numbers,
                ]


def clear_rose(folder: RunFolder) -> None:
    """Remove the files of the rose that the folder has, if any."""
    if not (folder / ROSE).exists():
        return
    for stem in read_arrays(folder / ROSE)[_STEMS]:
        folder.clear(f"{MAPS}/{stem}.vtp", f"figures/map_{stem}.png")
    with suppress(OSError):  # it has a user's files too
        (folder / MAPS).rmdir()
    folder.clear(POINTS, ROSE)

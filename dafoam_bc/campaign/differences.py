"""`differences.csv`: each quantity in each case, less that in each earlier case.

The samples are joint, so what two cases share drops out of their difference. Each case's error of
the mesh is taken as its own, which is the cautious choice.
"""

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from dafoam_bc.files import write_text
from dafoam_bc.inversion.data import TINY
from dafoam_bc.results.samples import read_samples
from dafoam_bc.store.campaign import CaseRow, Difference
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.store.spreadsheet import label_as_text
from dafoam_bc.store.summary import Answer

_FEWEST_SAMPLES = 3


def differences(folder: RunFolder, cases: Sequence[CaseRow]) -> Iterator[Difference]:
    """Quantities are the same if they have the same name and unit."""
    samples = {
        each.name: dict(zip(each.quantities, read_samples(path).T, strict=True))
        for each in cases
        if each.quantities and (path := folder / each.name / "samples.csv").exists()
    }
    for name in dict.fromkeys(name for each in cases for name in each.quantities):
        having = [each for each in cases if name in samples.get(each.name, ())]
        for reference, case in combinations(having, 2):
            answers = case.quantities[name], reference.quantities[name]
            numbers = _between(*answers, samples[case.name][name], samples[reference.name][name])
            if numbers:
                yield Difference(quantity=name, case=case.name, reference=reference.name, **numbers)


def _between(
    ours: Answer, theirs: Answer, our_samples: np.ndarray, their_samples: np.ndarray
) -> dict[str, float]:
    """The numbers of a `Difference`, or none if either flow has no such thing."""
    count = min(len(our_samples), len(their_samples))
    gaps = our_samples[:count] - their_samples[:count]
    gaps = gaps[np.isfinite(gaps)]
    if ours.posterior is None or theirs.posterior is None:
        return {}
    if ours.unit != theirs.unit or len(gaps) < _FEWEST_SAMPLES:
        return {}
    of_meshes = _mesh_variance(ours, our_samples) + _mesh_variance(theirs, their_samples)
    std = float(np.sqrt(gaps.var(ddof=1) + of_meshes))
    gap = ours.posterior - theirs.posterior
    numbers = {"posterior": gap, "std": std, "chance": float(ndtr(abs(gap) / max(std, TINY)))}
    if ours.baseline is not None and theirs.baseline is not None:
        numbers["baseline"] = ours.baseline - theirs.baseline
    return numbers


def _mesh_variance(answer: Answer, samples: np.ndarray) -> float:
    """What its error bar has beyond its samples."""
    return max((answer.std or 0) ** 2 - float(np.nanvar(samples, ddof=1)), 0.0)


def write_differences(path: Path, rows: Sequence[Difference]) -> None:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    table.writerow(Difference.model_fields)
    for row in rows:
        cells = row.model_dump().values()
        table.writerow([label_as_text(each) if isinstance(each, str) else each for each in cells])
    write_text(path, text.getvalue())

"""A known true flow, and how far another is from it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.foam.case import staging
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.foam.io.lists import existing
from dafoam_bc.mesh.flow import Flow

_NOISE = 1e-6
"""Of the flow's own scale. A component below it is noise, and has no relative error."""


@dataclass(frozen=True)
class Truth:
    """Fields in the cells: U (cells, 3), and p and nut (cells,) if the truth has them."""

    U: np.ndarray
    p: np.ndarray | None = None
    nut: np.ndarray | None = None


def read_truth(path: Path, case: Case) -> Truth:
    """Read the latest fields of a solved case on the same mesh: of any kind, LES included."""
    time = staging.latest_results(path) if path.is_dir() else None
    if time is None:
        raise InputError(
            f"{path} has no time folder with a U in it. Correct validation.truth_case."
        )
    names = [name for name in ("U", "p", "nut") if existing(time / name)]
    fields = {name: Field.read(time / name).internal(case.mesh.cell_count) for name in names}
    finite = all(np.isfinite(values).all() for values in fields.values())
    if not finite or not np.ptp(fields["U"], axis=0).any():
        raise InputError(f"{time} holds no solved flow. Solve validation.truth_case first.")
    return Truth(**fields)


def relative_errors(
    flow: Flow, nut: np.ndarray, truth: Truth, volumes: np.ndarray
) -> dict[str, float]:
    """|ours - true| / |true| in the volume-weighted L2 norm, for Ux, Uy, Uz, p and nut.

    Pressure is taken about its mean. Fields that the truth lacks, or has as zero, are left out.
    """

    def norm(values: np.ndarray) -> float:
        return float(np.sqrt(np.average(values**2, weights=volumes)))

    speed = norm(np.linalg.norm(truth.U, axis=1))
    fields = {f"U{axis}": (flow.U[:, i], truth.U[:, i], speed) for i, axis in enumerate("xyz")}
    if truth.p is not None:
        ours, true = (p - np.average(p, weights=volumes) for p in (flow.p, truth.p))
        fields["p"] = ours, true, speed**2
    if truth.nut is not None:
        fields["nut"] = nut, truth.nut, 0.0
    return {
        name: norm(ours - true) / norm(true)
        for name, (ours, true, scale) in fields.items()
        if norm(true) > _NOISE * scale
    }

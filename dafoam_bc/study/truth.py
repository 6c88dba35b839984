"""A known true flow, and how far another is from it."""

from pathlib import Path

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.foam.case import staging
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.foam.io.lists import existing

Flow = dict[str, np.ndarray]
"""Any of U, p and nut, in the cells."""


def read_truth(path: Path, case: Case) -> Flow:
    """The latest fields of a solved case on the same mesh. It may be of any kind, LES included."""
    time = staging.latest_results(path) if path.is_dir() else None
    if time is None:
        raise InputError(
            f"{path} has no time folder with a U in it. Correct validation.truth_case."
        )
    names = [name for name in ("U", "p", "nut") if existing(time / name)]
    truth = {name: Field.read(time / name).internal(case.mesh.cell_count) for name in names}
    if not np.ptp(truth["U"], axis=0).any() or not all(
        np.isfinite(v).all() for v in truth.values()
    ):
        raise InputError(f"{time} holds no solved flow. Solve validation.truth_case first.")
    return truth


def relative_errors(flow: Flow, truth: Flow, volumes: np.ndarray) -> dict[str, float]:
    """Volume-weighted L2 norms. Pressure is taken about its mean; zero fields are skipped."""

    def norm(values: np.ndarray) -> float:
        return float(np.sqrt(np.average(values**2, weights=volumes)))

    speed = norm(np.linalg.norm(truth["U"], axis=1))
    pairs = {f"U{axis}": (flow["U"][:, i], truth["U"][:, i], speed) for i, axis in enumerate("xyz")}
    if "p" in truth:
        ours, true = (each["p"] - np.average(each["p"], weights=volumes) for each in (flow, truth))
        pairs["p"] = ours, true, speed**2
    if "nut" in truth:
        pairs["nut"] = flow["nut"], truth["nut"], 0.0
    return {
        name: norm(ours - true) / norm(true)
        for name, (ours, true, scale) in pairs.items()
        if norm(true) > 1e-6 * scale
    }


def velocity_gap(velocity: np.ndarray, reference: np.ndarray, volumes: np.ndarray) -> float:
    """The norm of the difference, relative to that of `reference`."""
    gap, size = (volumes @ np.sum(each**2, axis=1) for each in (velocity - reference, reference))
    return float(np.sqrt(gap / (size or 1)))

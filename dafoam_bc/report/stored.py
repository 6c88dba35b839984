"""What the report reads from a run folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.files import read_arrays
from dafoam_bc.study.store.folder import RunFolder
from dafoam_bc.study.store.predictions import read_predictions
from dafoam_bc.study.store.status import current_summary
from dafoam_bc.study.store.summary import Summary

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class StoredRun:
    """A run's summary, `prior.json`, `view.npz`, `fields.npz`, and `predictions.csv` as `probes`.

    Before the first iteration has ended, the three sets of arrays are empty. The measured values
    have any shared errors taken off.
    """

    summary: Summary
    prior: dict[str, Any]
    view: Arrays
    fields: Arrays
    probes: Arrays

    @classmethod
    def read(cls, path: Path) -> "StoredRun":
        folder = RunFolder(path)
        summary, prior = current_summary(folder), folder.read("prior.json") or {}
        if not all(
            (folder / name).exists() for name in ("view.npz", "fields.npz", "predictions.csv")
        ):
            return cls(summary, prior, {}, {}, {})
        probes = read_predictions(folder / "predictions.csv")
        probes["points"] = np.column_stack([probes[axis] for axis in "xyz"])
        probes["measured"] = probes["measured"] - probes.get("shared", 0)
        return cls(
            summary,
            prior,
            read_arrays(folder / "view.npz"),
            read_arrays(folder / "fields.npz"),
            probes,
        )

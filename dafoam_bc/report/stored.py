"""What the report reads from a run folder."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.files import read_arrays
from dafoam_bc.study.store.folder import RunFolder
from dafoam_bc.study.store.status import current_summary

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class StoredRun:
    """Before the first ensemble is solved, the three sets of arrays are empty."""

    summary: dict[str, Any]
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
        with (folder / "predictions.csv").open(newline="", encoding="utf-8") as stream:
            names, *rows = csv.reader(stream)
        probes = {
            name: np.array(column, str if name in ("use", "file", "quantity") else float)
            for name, column in zip(names, zip(*rows, strict=True), strict=True)
        }
        probes["points"] = np.column_stack([probes[axis] for axis in "xyz"])
        return cls(
            summary,
            prior,
            read_arrays(folder / "view.npz"),
            read_arrays(folder / "fields.npz"),
            probes,
        )

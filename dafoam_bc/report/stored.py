"""What the report reads from a run folder."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.files import read_arrays
from dafoam_bc.observations.kinds import KINDS
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.quantities.quantity import ENDS
from dafoam_bc.results.held_out import skill_by_kind
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.store.predictions import FITTED, HELD_OUT, Predictions, read_predictions
from dafoam_bc.store.status import current_summary
from dafoam_bc.store.summary import Summary
from dafoam_bc.views.framing import ALONG_AN_AXIS

Arrays = dict[str, np.ndarray]
_PLAIN_NAMES = ("case", "run", "baseline")
_ON_THE_LINE = 1e-3
"""Of a line's length: how near a probe must be, in a view that does not say."""
_OPENING = 2.5
"""Times the steps on either side. No mesh is graded so sharply."""


@dataclass(frozen=True)
class StoredRun:
    """A run's summary, `prior.json`, `view.npz`, `fields.npz`, and `predictions.csv` as `probes`.

    Before the first iteration has ended, the three sets of arrays are empty. The measured values
    have any shared errors taken off, and their `sigma` is the error that is left.
    """

    summary: Summary
    prior: dict[str, Any]
    view: Arrays
    fields: Arrays
    probes: Arrays
    left_out: Arrays = field(default_factory=dict)

    @property
    def places(self) -> np.ndarray:
        """The distinct points (n, 3) of the probes that were fitted."""
        probes = self.probes
        fitted = (probes["use"] == FITTED) & np.isin(probes["quantity"], KINDS)
        return np.unique(probes["points"][fitted], axis=0)

    @property
    def has_walls(self) -> bool:
        """Whether there are any to draw. A run that was cut off may leave stale ones."""
        if not len(self.view.get("wall_names", ())) or "wall_std" not in self.fields:
            return False
        sizes = self.fields["wall_std"].shape[1], len(self.probes["use"])
        return sizes == (len(self.view["wall_positions"]), len(self.view["wall_of_values"]))

    @property
    def has_surfaces(self) -> bool:
        """Whether it has the walls of a 3-D mesh, face by face."""
        return "surface_corners" in self.view

    @property
    def stream(self) -> np.ndarray:
        """The axis (3,) of the main flow."""
        return self.view.get("stream", np.eye(3)[self.view.get("wall_axis", 0)])

    @property
    def case_name(self) -> str:
        """The name of the case's folder or, if that says nothing, of the one that holds it."""
        path = Path(os.path.normpath(self.summary.settings["case"]))
        return path.parent.name or path.name if path.name.lower() in _PLAIN_NAMES else path.name

    def bubble_ends(self, flow: str, axis: np.ndarray) -> list[float]:
        """Where a flow separates and reattaches, by those quantities that lie along an axis."""
        answers = self.summary.quantities or {}
        found = []
        for keys in self.summary.settings.get("quantities", ()):
            value = getattr(answers.get(keys["name"]), flow, None)
            direction = keys["direction"] or np.arange(3) == self.view.get("wall_axis")
            is_along = abs(axis @ direction) > ALONG_AN_AXIS * np.linalg.norm(direction)
            if keys["kind"] in ENDS and value is not None and is_along:
                found.append(value * (keys["length"] or 1) + (keys["origin"] or 0))
        return found

    @classmethod
    def for_tables(cls, summary: Summary, path: Path) -> "StoredRun":
        """With only the view, which has the sizes that coefficients are over."""
        file = path / "view.npz"
        view = _read(file) if file.exists() else {}
        return cls(_with_skill(summary, path), {}, view, {}, {})

    @classmethod
    def read(cls, path: Path) -> "StoredRun":
        folder = RunFolder(path)
        summary = _with_skill(current_summary(folder), path)
        prior = folder.read("prior.json") or {}
        needed = ("view.npz", "fields.npz", "predictions.csv")
        if not all((folder / name).exists() for name in needed):
            return cls(summary, prior, {}, {}, {})
        probes = read_predictions(folder / "predictions.csv")
        probes["points"] = np.column_stack([probes[axis] for axis in "xyz"])
        probes["measured"] = probes["measured"] - probes.get("shared", 0)
        probes["sigma"] = probes.get("band_sigma", probes["sigma"])
        view = _completed(_read(folder / "view.npz"))
        fields = _with_all_components(_read(folder / "fields.npz"))
        has_left_out = summary.leave_one_out and (folder / "left_out.npz").exists()
        left_out = _read(folder / "left_out.npz") if has_left_out else {}
        return cls(summary, prior, view, fields, probes, left_out)


def _read(path: Path) -> Arrays:
    try:
        return read_arrays(path)
    except (BadZipFile, EOFError, ValueError):
        raise InputError(
            f"{path} is damaged. Restore it, or delete it and do without the figures that need it."
        ) from None


def _with_skill(summary: Summary, path: Path) -> Summary:
    """Score each held-out kind from `predictions.csv`, as an earlier release did not.

    With shared errors that cannot be done, as the file does not have the baseline's.
    """
    file = path / "predictions.csv"
    if not summary.held_out or summary.held_out.kinds or not file.exists():
        return summary
    table = read_predictions(file)
    own = {name: column[table["use"] == HELD_OUT] for name, column in table.items()}
    if np.any(own.get("shared", 0)):
        return summary
    places = Measurements.at(np.column_stack([own[axis] for axis in "xyz"]), own["quantity"])
    predicted = Predictions(
        measured=replace(places, values=own["measured"]),
        shared=np.zeros(len(places)),
        band_sigma=own.get("band_sigma", own["sigma"]),
        **{name: own[name] for name in ("baseline", "posterior", "mean", "std")},
    )
    held_out = summary.held_out.model_copy(update={"kinds": skill_by_kind(predicted)})
    return summary.model_copy(update={"held_out": held_out})


def _completed(view: Arrays) -> Arrays:
    """Add what an earlier release left out. Its cuts had one origin, and its walls one axis."""
    implied = {
        "line_kinds": view["line_kind"][None],
        "line_reach": _ON_THE_LINE * np.ptp(view["line_points"], axis=1).max(),
    }
    if "wall_axis" in view:
        implied["wall_axes"] = np.full(len(view["wall_names"]), view["wall_axis"])
        implied["wall_pieces"] = _pieces(view["wall_positions"])
    if "axes" in view:
        implied["origins"] = np.tile(view["origin"], (len(view["axes"]), 1))
    return implied | view


def _pieces(positions: np.ndarray) -> np.ndarray:
    """Number the pieces of walls, (stations,), where only the stations' spacing shows openings."""
    steps = np.abs(np.diff(positions))
    beside = np.maximum(np.roll(steps, 1), np.roll(steps, -1))
    return np.append(0, np.cumsum(steps > _OPENING * beside))[: len(positions)]


def _with_all_components(fields: Arrays) -> Arrays:
    """Join the main component on the lines with any others, as (kinds, lines, points)."""
    return fields | {
        name: np.array([main, *fields.get(f"minor_{name}", ())])
        for name, main in fields.items()
        if name.startswith("line_")
    }

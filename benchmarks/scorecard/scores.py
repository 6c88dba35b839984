"""The figures that a fit is judged by, whether it was a real run or a linear one."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from benchmarks.references import Number, summary_of
from benchmarks.scorecard.flows import INFLOW, Trial
from dafoam_bc.inversion.data import rms
from dafoam_bc.inversion.kriging import Kriging
from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.store.predictions import FITTED, read_predictions


@dataclass(frozen=True, kw_only=True)
class Values:
    """Measured values (n,) of some `kinds`, at `points` (n, 3), and the baseline's readings."""

    points: np.ndarray
    kinds: np.ndarray
    measured: np.ndarray
    baseline: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Values":
        return Values(**{each.name: getattr(self, each.name)[rows] for each in fields(self)})

    @property
    def residuals(self) -> np.ndarray:
        return self.measured - self.baseline


class Score(NamedTuple):
    """Of the unseen values of one kind.

    Attributes:
        baseline: the root mean square of its errors, in the values' unit.
        error, kriged: the fit's and the rival's, over that.
        covered: the share of the values in their 90% band.
        density: the mean log predictive density, of the values in units of their own standard
            deviation. No run changes that unit, so any two compare. Higher is better.
    """

    count: int
    baseline: float
    error: float
    kriged: float
    covered: float
    density: float


class Outcome(NamedTuple):
    """All of one fit: a score for each kind, and each engineering number that has a truth."""

    scores: dict[str, Score]
    numbers: dict[str, Number]


def kriged(fitted: Values, unseen: Values) -> np.ndarray:
    """The rival's predictions. Each component is kriged alone, and stays if it was not measured."""
    found = unseen.baseline.copy()
    for kind in np.intersect1d(fitted.kinds, unseen.kinds):
        known, rows = fitted[fitted.kinds == kind], unseen.kinds == kind
        found[rows] += Kriging(known.points, known.residuals).at(unseen.points[rows]).mean
    return found


def scored(
    unseen: Values, mean: np.ndarray, std: np.ndarray, rival: np.ndarray, kinds: dict
) -> dict[str, Score]:
    """Score predictions (n,) in each group of `kinds`. The `std` has all of a value's error."""
    found = {}
    for name, members in kinds.items():
        if (rows := np.isin(unseen.kinds, members)).any():
            measured, before = unseen.measured[rows], rms(unseen.residuals[rows])
            misses = (mean[rows] - measured) / std[rows]
            found[name] = Score(
                count=len(measured),
                baseline=before,
                error=rms(mean[rows] - measured) / before,
                kriged=rms(rival[rows] - measured) / before,
                covered=float(np.mean(np.abs(misses) <= BAND)),
                density=float(np.mean(norm.logpdf(misses) - np.log(std[rows] / measured.std()))),
            )
    return found


def of_run(run: Path, trial: Trial) -> Outcome:
    """Score a finished run, from its folder alone."""
    table = read_predictions(run / "predictions.csv")
    values = Values(
        points=np.column_stack([table[axis] for axis in "xyz"]),
        kinds=table["quantity"],
        measured=table["measured"],
        baseline=table["baseline"],
    )
    is_fitted = table["use"] == FITTED
    fitted, unseen = values[is_fitted], values[~is_fitted]
    std = np.hypot(table["std"], table.get("band_sigma", table["sigma"]))[~is_fitted]
    scores = scored(
        unseen, table["posterior"][~is_fitted], std, kriged(fitted, unseen), trial.kinds
    )
    summary = summary_of(run)
    numbers = {name: Number(*_found(summary, name), *truth) for name, truth in trial.truths.items()}
    return Outcome(scores, numbers)


def _found(summary: dict, name: str) -> list[float]:
    """A number's baseline, result and standard deviation, with NaN for any that the run lacks."""
    entry = summary["inflow"]["speed"] if name == INFLOW else summary["quantities"].get(name, {})
    unit = entry["baseline"] if name == INFLOW else 1.0
    return [entry.get(key, np.nan) / unit for key in ("baseline", "posterior", "std")]

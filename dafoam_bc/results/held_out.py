"""How well held-out values are predicted: kind by kind, by their bands, and against kriging."""

from collections.abc import Callable

import numpy as np
from scipy.special import betainc

from dafoam_bc.inversion.data import TINY, rms
from dafoam_bc.inversion.kriging import Kriging
from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.measured.probes import Probes
from dafoam_bc.measured.shared_errors import LEVEL
from dafoam_bc.observations.kinds import FAMILIES, TURBULENCE, UNITS
from dafoam_bc.store.predictions import Predictions
from dafoam_bc.store.summary import Score, Skill

_INSIDE = 0.9
_MOST_INDEPENDENT = 100
"""With more, bands that hold 85% would be found wanting, though they are of good use."""
_FEWEST_KRIGED = 5
"""Fitted values of a kind. Fewer give kriging nothing to go on."""
_INSTRUMENTS = (*FAMILIES.values(), *((kind,) for kind in TURBULENCE))
"""The errors of their kinds are pooled, so that a small component counts for little."""
_FEWEST_CORRELATED = 3
"""Any two values lie on a line."""
_ALIKE = 1e-9
"""Of their size. Values that differ by less differ by rounding."""


def inside_bands(predicted: Predictions) -> np.ndarray:
    """Whether each measured value (K,) lies in its 90% band."""
    misses = predicted.mean + predicted.shared - predicted.measured.values
    return np.asarray(np.abs(misses) <= BAND * np.hypot(predicted.std, predicted.band_sigma))


def skill_by_kind(
    predicted: Predictions, levels: Callable[[np.ndarray], np.ndarray] = np.zeros_like
) -> dict[str, Skill]:
    """Score the baseline and the posterior. `levels` gives each its best level of the pressure."""
    measured = predicted.measured
    before, after = (each + levels(each) for each in (predicted.baseline, predicted.posterior))
    was_inside = np.abs(before - measured.values) <= BAND * predicted.band_sigma
    is_inside = inside_bands(predicted)
    found = {}
    for kind in dict.fromkeys(measured.kinds.tolist()):
        rows = measured.kinds == kind
        found[kind] = Skill(
            count=int(rows.sum()),
            unit=UNITS.get(kind, ""),
            baseline=_score(before[rows], measured.values[rows], was_inside[rows]),
            posterior=_score(after[rows], measured.values[rows], is_inside[rows]),
        )
    return found


def _score(predicted: np.ndarray, measured: np.ndarray, is_inside: np.ndarray) -> Score:
    both_vary = all(np.ptp(each) > _ALIKE * np.abs(each).max() for each in (predicted, measured))
    has_correlation = both_vary and len(measured) >= _FEWEST_CORRELATED
    return Score(
        rmse=rms(predicted - measured),
        bias=np.mean(predicted - measured),
        correlation=np.corrcoef(predicted, measured)[0, 1] if has_correlation else None,
        inside=is_inside.mean(),
    )


def chance_of_so_few(share: float, probes: Probes, samples: np.ndarray) -> float:
    """How often sound bands would hold no more than this `share` of the held-out `probes`.

    Neighbouring values miss together. So each of the posterior's `samples` (members, K) is read
    with errors, as if it were the truth, and their shares show how many values are independent.
    """
    rng = np.random.default_rng(0)
    misses = samples - samples.mean(axis=0) + probes.data.sigma * rng.normal(size=samples.shape)
    for each in (each for each in probes.shared if each.name != LEVEL):
        misses[:, each.rows] += np.outer(rng.normal(0, each.sigma, len(samples)), each.pattern)
    reach = BAND * np.hypot(samples.std(axis=0, ddof=1), probes.band_sigma)
    scatter = np.mean(np.abs(misses) <= reach, axis=1).var(ddof=1)
    count = min(_INSIDE * (1 - _INSIDE) / max(scatter, TINY), samples.shape[1], _MOST_INDEPENDENT)
    if share == 1:
        return 1.0
    return float(betainc(count * (1 - share), count * share + 1, 1 - _INSIDE))  # the binomial's


def error_over_kriging(
    fitted: Probes, at_fitted: Predictions, held_out: Probes, at_held_out: Predictions
) -> float | None:
    """The fit's error in the held-out values, over that of the baseline plus kriged residuals.

    It is the geometric mean over the instruments, by their counts of values. None if no kind of
    value has enough.
    """
    known = fitted.measured
    unseen = held_out.measured
    residuals = known.values - at_fitted.baseline - fitted.levels(at_fitted.baseline)
    kinds, counts = np.unique(known.kinds, return_counts=True)
    kinds = np.intersect1d(kinds[counts >= _FEWEST_KRIGED], unseen.kinds)
    rival = at_held_out.baseline.copy()
    for kind in kinds:
        kriging = Kriging(known.points[known.kinds == kind], residuals[known.kinds == kind])
        rival[unseen.kinds == kind] += kriging.at(unseen.points[unseen.kinds == kind]).mean
    ours, theirs = (
        each + held_out.levels(each) - unseen.values for each in (at_held_out.posterior, rival)
    )
    # No error can be told from one that is well within the noise.
    floor = held_out.stated.sigma
    logs = np.full(len(unseen), np.nan)
    for instrument in _INSTRUMENTS:
        if (rows := np.isin(unseen.kinds, np.intersect1d(kinds, instrument))).any():
            errors = [max(rms(each[rows]), rms(floor[rows])) for each in (ours, theirs)]
            logs[rows] = np.log(errors[0] / errors[1])
    return float(np.exp(np.nanmean(logs))) if len(kinds) else None

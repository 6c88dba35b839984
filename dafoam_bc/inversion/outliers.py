"""The one rule for outliers: a value that the others cannot predict gets less weight."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from dafoam_bc.inversion.gap import Explained, Gap
from dafoam_bc.inversion.terms import Scales

_FALSE_ALARM = 0.01
"""The chance that sound data have an outlier."""
_STILL_OUT = 0.8
"""Of the threshold, for a value that was an outlier before: else it might come and go."""
_NEARLY_WORST = 0.7
"""Of the worst new outlier's score. A lesser one may only be its neighbour, and so has to wait."""
_LARGEST_FACTOR = 1e3
"""On an outlier's noise. With more, what is left of its own variance would be lost in rounding."""
_MOST_CORRELATED = 300
"""Outliers in correlated noise, where each takes a dense column."""
_FEWEST_PEERS = 8
"""Among fewer values, none can be called the odd one."""
_MOST_REVISIONS = 30
_UNCHANGED = 0.2
"""A relative change in an outlier's factor that is not worth a revision."""


def with_outliers(gap: Gap, scales: Scales) -> Scales:
    """Revise the outliers until they stand. If they stood already, gives the same object."""
    for _ in range(_MOST_REVISIONS if scales.model.has_outliers else 0):
        factors = _factors(gap, scales)
        if np.allclose(factors, scales.outliers, rtol=_UNCHANGED):
            break
        scales = replace(scales, outliers=factors)
    return scales


def _factors(gap: Gap, scales: Scales) -> np.ndarray:
    """Those (K,) on the noise that make each outlier's miss one standard deviation."""
    sigma = gap.stated.sigma * scales.on_noise(gap.stated)
    before = np.broadcast_to(scales.outliers, len(sigma))
    misses, variances = Explained(gap, scales).misses()
    were_it_sound = np.maximum(variances - (before**2 - 1) * sigma**2, sigma**2 / _LARGEST_FACTOR)
    scores = np.abs(misses) / np.sqrt(were_it_sound)
    scores /= _scatter(scores, np.broadcast_to(scales.model.files, len(sigma)))
    scores /= -ndtri(_FALSE_ALARM / (2 * len(scores)))

    was_out = before > 1
    worst = scores[~was_out].max(initial=0)
    is_out = scores > np.where(was_out, _STILL_OUT, max(1, _NEARLY_WORST * worst))
    extra = np.where(is_out, misses**2 - were_it_sound, 0)
    factors = np.minimum(np.sqrt(1 + extra / sigma**2), _LARGEST_FACTOR)
    if gap.stated.is_correlated:
        factors[np.argsort(-factors, kind="stable")[_MOST_CORRELATED:]] = 1
    return factors


def _scatter(scores: np.ndarray, files: np.ndarray) -> np.ndarray:
    """That (K,) of each value's peers. If they all miss, it is a scale that is too small."""
    scatter = np.full(len(files), np.inf)
    by_file = (files == number for number in np.unique(files[files >= 0]))
    for peers in (files >= 0, *by_file):
        if np.count_nonzero(peers) >= _FEWEST_PEERS:
            scatter[peers] = max(np.median(scores[peers]) / ndtri(0.75), 1)
    return scatter

"""The means and spreads of the unknowns' fields, over a posterior's samples."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from dafoam_bc.foam.io.fields import CellField
from dafoam_bc.inversion.posterior import Moments, Posterior
from dafoam_bc.unknowns.joint import Unknowns

_VALUES_AT_ONCE = 2**23
"""Of samples' fields: 64 MB."""
_WIDEST_FIELD = 6
"""Values in a cell: a symmetric tensor's."""


def moment_fields(unknowns: Unknowns, posterior: Posterior) -> dict[str, CellField]:
    """The mean and standard deviation of each field, as `nutMean`, `nutStd` and so on."""
    pooled: dict[str, _Pooled] = defaultdict(_Pooled)
    dimensions = {}
    for block in _sample_blocks(unknowns, posterior):
        for name, field in unknowns.fields(block).items():
            dimensions[name] = field.dimensions
            pooled[name].add(field.values)
    return {
        name + suffix: CellField(dimensions[name], values)
        for name, each in pooled.items()
        for suffix, values in zip(("Mean", "Std"), each.moments, strict=True)
    }


def log_ratio_moments(unknowns: Unknowns, posterior: Posterior, cells: np.ndarray) -> Moments:
    """Those of log(nut / baseline) in some cells."""
    pooled = _Pooled()
    for block in _sample_blocks(unknowns, posterior):
        pooled.add(unknowns.log_ratio(block, cells))
    return pooled.moments


def _sample_blocks(unknowns: Unknowns, posterior: Posterior) -> Iterator[np.ndarray]:
    """The samples, so many at a time that their fields fit in memory."""
    size = max(_VALUES_AT_ONCE // (_WIDEST_FIELD * len(unknowns.nut.baseline)), 1)
    samples = posterior.coefficients
    return (samples[start : start + size] for start in range(0, len(samples), size))


class _Pooled:
    """Moments over samples that come in blocks, by the update of Chan, Golub and LeVeque."""

    def __init__(self) -> None:
        self._count = 0
        self._mean: Any = 0.0
        self._squares: Any = 0.0

    def add(self, values: np.ndarray) -> None:
        """Take in a block, (samples, ...)."""
        mean = values.mean(axis=0)
        gap = mean - self._mean
        share = len(values) / (self._count + len(values))
        self._squares += np.sum((values - mean) ** 2, axis=0) + gap**2 * self._count * share
        self._mean += gap * share
        self._count += len(values)

    @property
    def moments(self) -> Moments:
        return Moments(self._mean, np.sqrt(self._squares / (self._count - 1)))

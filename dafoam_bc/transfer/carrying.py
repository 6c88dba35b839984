"""Reading a study's sources, and laying what they have learnt over its own case."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import Installation
from dafoam_bc.inversion.data import TINY
from dafoam_bc.store.carried import Carried, SourceRow
from dafoam_bc.store.sources import located
from dafoam_bc.transfer.earlier import learn_from_folder
from dafoam_bc.transfer.learning import dimensions_of
from dafoam_bc.unknowns.carried import Transfer
from dafoam_bc.unknowns.shared_fields import SharedFields
from dafoam_bc.unknowns.transfer.features import SHARED
from dafoam_bc.unknowns.transfer.pooling import Pooled, from_the_others
from dafoam_bc.unknowns.transfer.source import Source, read_sources
from dafoam_bc.unknowns.transfer.states import FlowStates

UNINFORMED = 0.5
"""A cell counts as uninformed if its field of that name is above this."""
_RARE = 0.5
"""A state begins to be lacking where the sources have under this share of what the case has."""
_RUNAWAY_FACTOR = 100
log = logging.getLogger(__name__)


def load_sources(runs: Sequence[Path], foam: Installation) -> list[Source]:
    """Those that the `runs` hold, each once."""
    faults = Faults()
    found = list[Source]()
    for run in runs:
        with faults.gather():
            path = located(run)
            found += [learn_from_folder(path, foam)] if path.is_dir() else read_sources(path)
    faults.raise_any()
    once = distinct(found)
    for name in dict.fromkeys(each.name for each in found if each not in once):
        log.warning(f"The measurements of {name} are among the sources twice, and count once.")
    return once


def distinct(sources: Iterable[Source]) -> list[Source]:
    """Of those with the same baseline and measurements, keep the first."""
    firsts: dict[str, Source] = {}
    for source in sources:
        firsts.setdefault(source.identity, source)
    return list(firsts.values())


@dataclass(frozen=True)
class Carrying:
    """The correction of some `sources`, on a `case`."""

    case: Case
    sources: Sequence[Source]

    def arrays(self, amplitude: np.ndarray) -> dict[str, np.ndarray]:
        """Those of the `Transfer`, for the share (cells,) of sigma that the case's prior leaves."""
        fields = SharedFields.on(self.case, self._flow, amplitude)
        return Transfer.build(fields, self._flow.weights, *self._pooled, self._uninformed)

    def account(self) -> Carried:
        flow = self._flow
        log_ratio = self._pooled.log_ratio(flow.states)
        if np.abs(log_ratio).max() > np.log(_RUNAWAY_FACTOR):
            raise InputError(
                f"The correction from {', '.join(each.name for each in self.sources)} would change "
                f"nut by a factor of over {_RUNAWAY_FACTOR}, so it makes up for an error of "
                "another kind. Check the sources' measurements, or leave those runs out."
            )
        return Carried(
            sources=self._rows(),
            model=self.case.model,
            dimensions=dimensions_of(self.case),
            uninformed=float(flow.weights @ (self._uninformed > UNINFORMED)),
            factor=float(np.exp(flow.weights @ log_ratio)),
        )

    def _rows(self) -> list[SourceRow]:
        states = self._flow.histogram()
        seen = Counter[str]()
        rows = []
        for source in self.sources:
            seen[source.name] += 1
            rows.append(
                SourceRow(
                    name=source.name + (f" ({seen[source.name]})" if seen[source.name] > 1 else ""),
                    model=source.model,
                    dimensions=source.dimensions,
                    values=source.values,
                    peculiar=source.peculiar,
                    mesh_error=source.mesh_error,
                    warnings=source.warnings,
                    likeness=float(np.minimum(states, source.states).sum()),
                )
            )
        if len(rows) > 1:
            misfits = from_the_others(self.sources)
            for row, source, misfit in zip(rows, self.sources, misfits, strict=True):
                row.baseline = source.misfit(np.zeros(SHARED))
                row.from_others = misfit
        return rows

    @cached_property
    def _flow(self) -> FlowStates:
        return FlowStates.of(self.case)

    @cached_property
    def _pooled(self) -> Pooled:
        return Pooled.of(self.sources)

    @cached_property
    def _uninformed(self) -> np.ndarray:
        """(cells,): the share of the variance that is left, or more if the sources lack a state."""
        flow = self._flow
        theirs = flow.looked_up(np.max([source.states for source in self.sources], axis=0))
        enough = _RARE * np.maximum(flow.looked_up(flow.histogram()), TINY)
        lacking = 1 - np.clip(theirs, 0, enough) / enough
        return np.maximum(self._pooled.variance_left(flow.states), lacking)

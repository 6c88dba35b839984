"""Reading a study's sources, and laying what they have learnt over its own case."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import Installation
from dafoam_bc.inversion.data import TINY
from dafoam_bc.store.carried import Carried, SourceRow
from dafoam_bc.store.sources import located, sensitivity_files
from dafoam_bc.transfer.earlier import learn_from_folder
from dafoam_bc.transfer.family import Family, Placed
from dafoam_bc.transfer.given import Given
from dafoam_bc.transfer.learning import dimensions_of, free_share
from dafoam_bc.transfer.portrait import Portrait
from dafoam_bc.transfer.sensitivities import Sensitivities
from dafoam_bc.transfer.sharing import BY_POSITION
from dafoam_bc.unknowns.carried import Transfer
from dafoam_bc.unknowns.joint import INFORMED, TRANSFER, Priors, Unknowns
from dafoam_bc.unknowns.shared_fields import SharedFields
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


def sensitivities_in(runs: Sequence[Path]) -> dict[str, Path]:
    """The files of those that the `runs` hold, by their sources' identity. The first counts."""
    files = [path for run in runs for path in sensitivity_files(run)]
    return {Sensitivities.open(path).identity: path for path in reversed(files)}


def distinct(sources: Iterable[Source]) -> list[Source]:
    """Of those with the same baseline and measurements, keep the first."""
    firsts: dict[str, Source] = {}
    for source in sources:
        firsts.setdefault(source.identity, source)
    return list(firsts.values())


class Laid(NamedTuple):
    """A case's `priors` and `unknowns` with what is carried over; its `account`; and its origin."""

    priors: Priors
    unknowns: Unknowns
    account: Carried
    given: Given


@dataclass(frozen=True)
class Carrying:
    """What a `family` has learnt, on a `case`. That may be its source of the number `member`."""

    case: Case
    family: Family
    member: int | None = None

    def over(
        self, own: Priors, settings: Settings, factors: Mapping[str, float] | None = None
    ) -> Laid:
        """Lay it over the case's `own` priors. `factors` are any on the sigmas of its study."""
        flow = self._flow
        baseline = self.case.values("nut")
        alone = Unknowns.of(own, baseline)
        placed = Placed(Portrait.of(self.case, flow, alone, settings), self._alone.case.holders)
        given = Given(self.family, placed, factors, self.member)
        amplitude = free_share(alone.nut.root.std(), settings.prior.sigma)
        fields = SharedFields.on(self.case, flow, amplitude)
        transfer = Transfer.build(fields, flow.weights, *given.pooled, self._uninformed)
        priors = {**own, TRANSFER: transfer}
        if self.family.with_sensitivities or factors is not None:
            priors[INFORMED] = given.informed(Transfer(**transfer)).arrays()
        unknowns = Unknowns.of(priors, baseline)
        mean = unknowns.log_ratio(0 * unknowns.variances, slice(None)) - alone.nut.mean
        return Laid(priors, unknowns, self.account(mean), given)

    def account(self, log_ratio: np.ndarray | None = None) -> Carried:
        """Given the mean (cells,) of log nut that is carried over, or else of its part by state."""
        flow = self._flow
        family = self.family
        if log_ratio is None:
            log_ratio = self._alone.pooled.log_ratio(flow.states)
        rows = self._rows()
        if np.abs(log_ratio).max() > np.log(_RUNAWAY_FACTOR):
            raise InputError(
                f"The correction from {', '.join(each.name for each in rows)} would change "
                f"nut by a factor of over {_RUNAWAY_FACTOR}, so it makes up for an error of "
                "another kind. Check the sources' measurements, or leave those runs out."
            )
        return Carried(
            sources=rows,
            model=self.case.model,
            dimensions=dimensions_of(self.case),
            uninformed=float(flow.weights @ (self._uninformed > UNINFORMED)),
            factor=float(np.exp(flow.weights @ log_ratio)),
            sigmas=family.sigmas_near(family.kin_of(self._alone.case)) or None,
        )

    def _rows(self) -> list[SourceRow]:
        family = self.family
        states = self._flow.histogram()
        seen = Counter[str]()
        rows = []
        for number, source in self._others.items():
            seen[source.name] += 1
            row = SourceRow(
                name=source.name + (f" ({seen[source.name]})" if seen[source.name] > 1 else ""),
                model=source.model,
                dimensions=source.dimensions,
                values=source.values,
                peculiar=source.peculiar,
                mesh_error=source.mesh_error,
                warnings=source.warnings,
                likeness=float(np.minimum(states, source.states).sum()),
            )
            if number in family.with_sensitivities:
                alone = self._alone
                row.by_position = alone.trust * float(alone.correlations[BY_POSITION][number])
            if len(self._others) > 1:
                row.baseline, row.from_others = family.misfits[number]
            rows.append(row)
        return rows

    @property
    def _others(self) -> dict[int, Source]:
        return {n: each for n, each in enumerate(self.family.sources) if n != self.member}

    @cached_property
    def _flow(self) -> FlowStates:
        return FlowStates.of(self.case)

    @cached_property
    def _alone(self) -> Given:
        """As far as can be said before the case's own prior is built."""
        placed = self.family.place(Portrait.of_flow(self.case, self._flow))
        return Given(self.family, placed, member=self.member)

    @cached_property
    def _uninformed(self) -> np.ndarray:
        """(cells,): the share of the variance that is left, or more if the sources lack a state."""
        flow = self._flow
        if not (others := list(self._others.values())):
            return np.ones(len(flow.weights))
        theirs = flow.looked_up(np.max([source.states for source in others], axis=0))
        enough = _RARE * np.maximum(flow.looked_up(flow.histogram()), TINY)
        lacking = 1 - np.clip(theirs, 0, enough) / enough
        by_state = Family(others)
        pooled = Given(by_state, by_state.place(self._alone.case.portrait)).pooled
        return np.maximum(pooled.variance_left(flow.states), lacking)

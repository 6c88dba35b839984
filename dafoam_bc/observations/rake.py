"""Probes of several kinds at each of many points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.nodes import Nodes
from dafoam_bc.observations.channels import UNCHANGED, Conditions
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.prober import Prober


class RememberingProber(Prober):
    """Keeps its last weights from each set of nodes, which a rake's kinds and jumps all need."""

    def __init__(self, like: Prober) -> None:
        super().__init__(like.case, like.varying)
        self._last: dict[int, tuple[np.ndarray, sparse.coo_array]] = {}

    def _weights(self, nodes: Nodes, points: np.ndarray) -> sparse.coo_array:
        last = self._last.get(id(nodes))
        if last is None or not np.array_equal(last[0], points):
            last = self._last[id(nodes)] = points, super()._weights(nodes, points)
        return last[1]


@dataclass(frozen=True)
class Rake:
    """The `operator` of `probes`, which have each kind in turn at the distinct points, sorted.

    Attributes:
        places: (kinds, points), the number among those of each value that was asked for.
    """

    probes: Measurements
    operator: Operator
    places: np.ndarray

    @classmethod
    def of(
        cls,
        prober: Prober,
        points: np.ndarray,
        kinds: Sequence[str],
        reference: np.ndarray | None,
        speed_average: str | None,
    ) -> "Rake":
        """At `points` (n, 3) in the fluid. The last two are as for `Prober.operator`."""
        points, which = np.unique(prober.locator.flattened(points), axis=0, return_inverse=True)
        probes = Measurements.at(np.tile(points, (len(kinds), 1)), np.repeat(kinds, len(points)))
        places = len(points) * np.arange(len(kinds))[:, None] + which
        return cls(probes, prober.operator(probes, reference, speed_average), places)

    def __call__(self, flow: Flow, conditions: Conditions = UNCHANGED) -> np.ndarray:
        """Read a flow, (kinds, points)."""
        return np.asarray(self.operator.under(conditions)(flow)[self.places])

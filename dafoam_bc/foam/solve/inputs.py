"""What sets one member's case apart from the others."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dafoam_bc.foam.io.fields import CellField


class PatchVelocity(NamedTuple):
    """U (faces, 3) for the `key` of a patch's condition. `start` numbers its first face.

    A condition that finds its own profile takes only a `total`: a flow rate, or a mean velocity.
    """

    key: str
    start: int
    values: np.ndarray
    total: np.ndarray | None = None


class FaceFactors(NamedTuple):
    """A factor in `values` for each of the mesh's `faces`, whose numbers rise."""

    faces: np.ndarray
    values: np.ndarray

    def at(self, faces: np.ndarray) -> np.ndarray:
        """Those of some faces. One that is not listed has the factor 1."""
        places = np.searchsorted(self.faces, faces).clip(max=len(self.faces) - 1)
        return np.where(self.faces[places] == faces, self.values[places], 1.0)


@dataclass
class MemberInputs:
    """Filled in by each unknown in turn, then written into the member's case.

    Attributes:
        nut: (cells,), in m2/s.
        fields: more fields for the start time, by name, such as one that a source reads.
        internal_fields: likewise, of the kind that has no boundary.
        inflow: other given velocities, by patch.
        amendments: entries for the end of each dictionary file. Use `amend`.
        boundary_nut: on the values that patches give nut.
    """

    nut: np.ndarray
    fields: dict[str, CellField] = field(default_factory=dict)
    internal_fields: dict[str, CellField] = field(default_factory=dict)
    inflow: dict[str, PatchVelocity] = field(default_factory=dict)
    amendments: dict[str, list[Mapping[str, Any]]] = field(default_factory=dict)
    boundary_nut: FaceFactors | None = None

    def amend(self, name: str, entries: Mapping[str, Any]) -> None:
        """Lay `entries` over those of a file such as "constant/fvOptions", which may be new."""
        self.amendments.setdefault(name, []).append(entries)

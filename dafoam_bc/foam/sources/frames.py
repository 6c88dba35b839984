"""A case's rotating frames, and the walls that turn with them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import bare, lookup, words
from dafoam_bc.foam.io.functions import value_at
from dafoam_bc.foam.sources.axes import unit
from dafoam_bc.foam.sources.cells import selected_cells
from dafoam_bc.mesh.polymesh import Patch


@dataclass(frozen=True, eq=False)
class Frame:
    """An MRF zone.

    Attributes:
        cells: (cells,) booleans.
        omega, origin: (3,), in rad/s and m.
        turning: the names of the patches that the solver turns with it, where they bound it.
    """

    cells: np.ndarray
    omega: np.ndarray
    origin: np.ndarray
    turning: frozenset[str]

    @classmethod
    def read(cls, case: Case, settings: Mapping[str, Any]) -> "Frame":
        if "omega" in settings:
            omega = value_at(settings, "omega", case.final_time)
        else:
            omega = value_at(settings, "rpm", case.final_time) * np.pi / 30
        still = dict.fromkeys(words(settings.get("nonRotatingPatches", [])), True)
        # From version 11, openfoam.org turns only the walls whose own condition says so.
        patches = case.mesh.patches if case.foam.dialect.zones_turn_walls else ()
        return cls(
            cells=selected_cells(case, settings),
            omega=omega * unit(settings["axis"]),
            origin=bare(settings["origin"]),
            turning=frozenset(p.name for p in patches if not lookup(still, p.name, p.groups)),
        )

    def wall_velocity(self, case: Case, patch: Patch) -> np.ndarray:
        """That of each face of a patch (faces, 3), in m/s: the frame's if it turns, else zero."""
        turns = self.cells[case.mesh.owner[patch.faces]] & (patch.name in self.turning)
        velocity = np.cross(self.omega, case.mesh.face_centres[patch.faces] - self.origin)
        return np.where(turns[:, None], velocity, 0.0)

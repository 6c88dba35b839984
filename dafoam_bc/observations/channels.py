"""Readings that are linear in a flow, and how a member's unknowns change them after its solve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from dafoam_bc.foam.solve.inputs import FaceFactors
from dafoam_bc.mesh.flow import Flow

_MATRICES = ("matrix", "turbulent_cells", "eddy", "spread")
_PARTS = ("data", "indices", "indptr", "shape")


@dataclass(frozen=True, eq=False)
class Conditions:
    """What a reading depends on beside U and p. Each is relative to the baseline's.

    Attributes:
        speed: the factor on the inflow's.
        turn: (3, 3), the inflow's rotation.
        energy: the factor on k that the inflow brings.
        k: (cells,), further factors on k in the cells, if there are any.
        boundary_nut: the factors on nut on the boundary, if there are any.
        discrepancy: (4 cells,), added to the solved `Flow.in_cells`, if anything is.
    """

    speed: float = 1.0
    turn: np.ndarray = field(default_factory=lambda: np.eye(3))
    energy: float = 1.0
    k: np.ndarray | None = None
    boundary_nut: FaceFactors | None = None
    discrepancy: np.ndarray | None = None

    def k_of(self, baseline: np.ndarray) -> np.ndarray:
        """The k (cells,) that readings see, for the `baseline`'s."""
        return np.asarray(self.energy * baseline * (1 if self.k is None else self.k))

    def seen(self, flow: Flow) -> Flow:
        """The flow that readings see, where this one was solved."""
        if self.discrepancy is None:
            return flow
        return Flow(flow.in_cells + self.discrepancy, flow.cell_count)

    def solved(self, seen: Flow) -> Flow:
        """The other way round."""
        if self.discrepancy is None:
            return seen
        return Flow(seen.in_cells - self.discrepancy, seen.cell_count)


UNCHANGED = Conditions()


@dataclass(frozen=True, eq=False)
class Channels:
    """With x = flow.in_cells + discrepancy, and f the factors on nut at `faces`:

        channels = matrix x + offset + spread ((f - 1) (eddy x + eddy_offset))
                   - energy (turbulent + turbulent_cells (k - 1))

    Attributes:
        matrix: (channels, 4 cells).
        offset: (channels,), from the values that patches are given.
        turbulent: (channels,), the baseline's 2k/3 in a pressure, which no instrument reads. A
            channel of k itself has -k.
        turbulent_cells: (channels, cells), each cell's part of that. The rest is on patches.
        eddy, eddy_offset: (terms, 4 cells) and (terms,), the stress that nut carries on walls.
        faces: (terms,), the wall face of each.
        spread: (channels, terms), how much of each is in a channel.
    """

    matrix: sparse.csr_array
    offset: np.ndarray
    turbulent: np.ndarray
    turbulent_cells: sparse.csr_array
    eddy: sparse.csr_array
    eddy_offset: np.ndarray
    faces: np.ndarray
    spread: sparse.csr_array

    @classmethod
    def of(cls, matrix: sparse.csr_array, offset: Any = 0.0, turbulent: Any = 0.0) -> "Channels":
        """Those with no friction in them. The last two are one number, or one for each channel."""
        count, width = matrix.shape
        return cls(
            matrix=sparse.csr_array(matrix),
            offset=np.zeros(count) + offset,
            turbulent=np.zeros(count) + turbulent,
            turbulent_cells=sparse.csr_array((count, width // 4)),
            eddy=sparse.csr_array((0, width)),
            eddy_offset=np.empty(0),
            faces=np.empty(0, int),
            spread=sparse.csr_array((count, 0)),
        )

    @classmethod
    def of_friction(
        cls, matrix: sparse.csr_array, offset: np.ndarray, faces: np.ndarray, shares: np.ndarray
    ) -> "Channels":
        """Stresses, each on one of `faces` (channels,), of which nut carries the `shares`."""
        carried = np.flatnonzero(shares)
        return replace(
            cls.of(matrix, offset),
            eddy=sparse.csr_array(matrix)[carried],
            eddy_offset=offset[carried],
            faces=faces[carried],
            spread=sparse.diags_array(shares, format="csr")[:, carried],
        )

    def less_turbulence(self, parts: sparse.csr_array) -> "Channels":
        """These, less `parts` (channels, cells), each of which goes with its cell's k."""
        return replace(
            self,
            turbulent=self.turbulent + parts.sum(axis=1),
            turbulent_cells=sparse.csr_array(self.turbulent_cells + parts),
        )

    def __len__(self) -> int:
        return len(self.offset)

    def __call__(self, flow: Flow, conditions: Conditions = UNCHANGED) -> np.ndarray:
        """Read them, (channels,)."""
        x = conditions.seen(flow).in_cells
        values = self.matrix @ x + self.offset - conditions.energy * self._turbulent(conditions)
        if conditions.boundary_nut and len(self.faces):
            gains = conditions.boundary_nut.at(self.faces) - 1
            values += self.spread @ (gains * (self.eddy @ x + self.eddy_offset))
        return values

    def _turbulent(self, conditions: Conditions) -> np.ndarray:
        if conditions.k is None:
            return self.turbulent
        return np.asarray(self.turbulent + self.turbulent_cells @ (conditions.k - 1))

    def jacobian(self, conditions: Conditions = UNCHANGED) -> sparse.csr_array:
        """Their derivatives (channels, 4 cells) by `flow.in_cells`."""
        if not (conditions.boundary_nut and len(self.faces)):
            return self.matrix
        gains = sparse.diags_array(conditions.boundary_nut.at(self.faces) - 1)
        return sparse.csr_array(self.matrix + self.spread @ gains @ self.eddy)

    def condition_jacobians(
        self, flow: Flow, conditions: Conditions
    ) -> dict[str, sparse.csr_array]:
        """Their derivatives (channels, n) by each of the conditions that they depend on."""
        found = {
            "discrepancy": self.jacobian(conditions),
            "energy": sparse.csr_array(-self._turbulent(conditions)[:, None]),
            "k": -conditions.energy * self.turbulent_cells,
        }
        if factors := conditions.boundary_nut:
            stresses = self.eddy @ conditions.seen(flow).in_cells + self.eddy_offset
            terms = np.flatnonzero(np.isin(self.faces, factors.faces))
            places = terms, np.searchsorted(factors.faces, self.faces[terms])
            shape = len(self.faces), len(factors.faces)
            found["boundary_nut"] = self.spread @ sparse.csr_array((stresses[terms], places), shape)
        return found

    def mixed(self, weights: Any) -> "Channels":
        """Weighted sums of them. `weights` (sums, channels) may be dense or sparse."""
        weights = sparse.csr_array(weights)
        return replace(
            self,
            matrix=weights @ self.matrix,
            offset=weights @ self.offset,
            turbulent=weights @ self.turbulent,
            turbulent_cells=weights @ self.turbulent_cells,
            spread=weights @ self.spread,
        )

    @classmethod
    def joined(cls, parts: Sequence["Channels"]) -> "Channels":
        """Those of all the parts, in turn."""
        return cls(
            matrix=sparse.csr_array(sparse.vstack([each.matrix for each in parts])),
            offset=np.concatenate([each.offset for each in parts]),
            turbulent=np.concatenate([each.turbulent for each in parts]),
            turbulent_cells=sparse.csr_array(sparse.vstack([e.turbulent_cells for e in parts])),
            eddy=sparse.csr_array(sparse.vstack([each.eddy for each in parts])),
            eddy_offset=np.concatenate([each.eddy_offset for each in parts]),
            faces=np.concatenate([each.faces for each in parts]),
            spread=sparse.csr_array(sparse.block_diag([each.spread for each in parts])),
        )

    def arrays(self) -> dict[str, np.ndarray]:
        """As plain arrays, for `from_arrays`."""
        plain = {name: each for name, each in vars(self).items() if name not in _MATRICES}
        return plain | {
            f"{name}.{part}": np.asarray(getattr(getattr(self, name), part))
            for name in _MATRICES
            for part in _PARTS
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Channels":
        def read(name: str) -> Any:
            if name not in _MATRICES:
                return arrays[name]
            if f"{name}.shape" not in arrays:  # an earlier release had no `turbulent_cells`
                return cls.of(read("matrix")).turbulent_cells
            *parts, shape = (arrays[f"{name}.{part}"] for part in _PARTS)
            return sparse.csr_array(tuple(parts), tuple(shape))

        return cls(*(read(each.name) for each in fields(cls)))

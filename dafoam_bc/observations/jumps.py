"""The jump between neighbouring cells, of which the mesh's error is a share.

    j = sqrt(sum over a cell's faces of (the difference to the cell beyond)^2 / 2)

In a uniform slope that is the change over one cell. No correction can place a feature more finely.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.kinds import SHEAR, TOTAL_PRESSURE, TURBULENCE, VELOCITY
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import K_IN_SPEED
from dafoam_bc.observations.prober import Prober

_SAME_WALL = 0.7
"""The cosine of about 45 degrees. Faces that differ by more lie round a corner."""


def jumps_between(values: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """j for `values` (n, ...), among which `first` and `second` (pairs,) number the neighbours."""
    columns = values.reshape(len(values), -1).T
    ends = np.concatenate([first, second])
    sums = [np.bincount(ends, np.tile((c[first] - c[second]) ** 2, 2), len(c)) for c in columns]
    return np.sqrt(np.transpose(sums) / 2).reshape(values.shape)


def jumps_along(values: np.ndarray) -> np.ndarray:
    """j for a row of `values` (n,)."""
    first = np.arange(len(values) - 1)
    return jumps_between(values, first, first + 1)


class Jumps:
    """Those of one `flow` in the prober's case."""

    def __init__(self, prober: Prober, flow: Flow) -> None:
        self._prober = prober
        self.flow = flow
        mesh = prober.mesh
        self._pairs = mesh.owner[: len(mesh.neighbour)], mesh.neighbour

    @cached_property
    def in_cells(self) -> Flow:
        """A flow whose values are the jumps in U and p."""
        return Flow.of(*(jumps_between(each, *self._pairs) for each in (self.flow.U, self.flow.p)))

    def at(self, probes: Measurements) -> np.ndarray:
        """Read each probe's jump, (probes,), in the unit of its value.

        A pressure in the fluid also has the 2k/3 that is taken off it, which is no better known.
        """
        prober = self._prober
        found = np.zeros(len(probes))
        points = prober.locator.flattened(probes.points)
        kinds = probes.kinds

        def read(weights: sparse.csr_array, jumps: np.ndarray) -> np.ndarray:
            # Weights that extrapolate are negative in places, and a jump is not.
            weights = sparse.csr_array(weights).maximum(0)
            return (weights @ jumps).T / weights.sum(axis=1)

        def chosen(jumps: np.ndarray, names: tuple[str, ...], these: np.ndarray) -> np.ndarray:
            return np.select([kinds[these] == name for name in names], list(jumps))

        if (these := np.isin(kinds, VELOCITY)).any():
            unique, which = np.unique(points[these], axis=0, return_inverse=True)
            jumps = jumps_between(_with_size(self.flow.U), *self._pairs)
            found[these] = chosen(read(prober.scalar(unique), jumps)[:, which], VELOCITY, these)
        for kind in set(kinds) & set(TURBULENCE):
            these = kinds == kind
            jumps = jumps_between(self._turbulence(kind), *self._pairs)
            found[these] = read(prober.scalar(points[these]), jumps)
        for kind in set(kinds) & {"p", TOTAL_PRESSURE}:
            these = kinds == kind
            dynamic = np.sum(self.flow.U**2, axis=1) / 2 if kind == TOTAL_PRESSURE else 0
            jumps = jumps_between(self.flow.p + dynamic, *self._pairs)
            jumps = read(prober.scalar(points[these]), jumps)
            found[these] = np.hypot(jumps, prober.turbulent_pressure(points[these]))
        if (these := kinds == "p_wall").any():
            weights = prober.along_walls(points[these]).tocsr()
            found[these] = read(weights, self.in_cells.p[prober.mesh.owner])
        if (these := np.isin(kinds, SHEAR)).any():
            weights = prober.along_walls(points[these])
            faces = np.unique(weights.col)
            jumps = read(weights.tocsr()[:, faces], self.of_friction(faces))
            found[these] = chosen(jumps, SHEAR, these)
        return found

    def _turbulence(self, kind: str) -> np.ndarray:
        """k or the intensity, (cells,). That is over the mean speed, to stay finite at rest."""
        k = self._prober.k
        if kind == "k":
            return k
        squares = np.sum(self.flow.U**2, axis=1) + K_IN_SPEED * k
        return np.asarray(np.sqrt(2 * k / 3 / np.where(squares > 0, squares, 1)))

    def of_friction(self, faces: np.ndarray) -> np.ndarray:
        """In the stress and its size, (faces, 4), between wall faces whose cells are neighbours."""
        mesh = self._prober.mesh
        walls = self._prober.gripping_walls
        sides = abs(mesh.cell_faces)
        own, others = np.nonzero(sides[mesh.owner[faces]] @ sides[mesh.owner[walls]].T)
        others = walls[others]
        is_along = np.sum(mesh.normals(faces[own]) * mesh.normals(others), axis=1) > _SAME_WALL
        own = own[is_along]
        others = others[is_along]
        needed = np.union1d(faces, others)
        stress = _with_size(self._prober.shear_on(needed)(self.flow).reshape(-1, 3))
        steps = (
            stress[np.searchsorted(needed, faces[own])] - stress[np.searchsorted(needed, others)]
        )
        squares = np.zeros((len(faces), 4))
        np.add.at(squares, own, steps**2)
        return np.sqrt(squares / 2)


def _with_size(vectors: np.ndarray) -> np.ndarray:
    return np.column_stack([vectors, np.linalg.norm(vectors, axis=1)])

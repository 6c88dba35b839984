"""The local state of a baseline flow, in numbers that have no unit and no frame.

    strain    = S nut / (0.3 k)      1 where turbulence is produced as fast as it dies,
    eddy      = l / (0.41 d)         1 in a wall's log layer, and less away from it,
    intensity = sqrt(k) / (0.2 |U|)  under 1 in attached layers, and over it in separated ones,

for the strain rate S, the mixing length l and the distance d to a wall. Each is squashed into
[0, 1] by x / (1 + x). Stored corrections are functions of these, so a change here needs a new
format in `source.py`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import mirrors_and_walls
from dafoam_bc.linear_flow.grid import Grid
from dafoam_bc.mesh.locating import Locator
from dafoam_bc.mesh.periodicity import couplings
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.unknowns.priors.turbulence import SHEAR_OVER_K, kinetic_energy

BINS = (6, 6, 6)
"""Of a `histogram` of the states."""
_KARMAN = 0.41
_SEPARATED_INTENSITY = 0.2
_WEAK_STRAIN = 0.1
"""Of that in equilibrium. The direction of a weaker one says little about the stress."""
_CELLS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False, kw_only=True)
class FlowStates:
    """What a shared correction may depend on, in each cell.

    Attributes:
        states: (cells, 3), the squashed strain, eddy size and intensity.
        anisotropy: (cells, 3, 3), k times S W - W S, scaled to diag(1, -1, 0) in a plain shear.
            It is the part of the normal stresses that no eddy viscosity gives. In m2/s2.
        weights: (cells,), each cell's share of the turbulence that is produced.
    """

    states: np.ndarray
    anisotropy: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, case: Case) -> "FlowStates":
        mesh, grid = case.mesh, Grid.of(case.mesh)
        nut, k = case.values("nut"), kinetic_energy(case)
        walls = mesh.faces_of(mirrors_and_walls(case)[1])
        gradient = _velocity_gradient(grid, case.values("U"))
        S = (gradient + gradient.swapaxes(1, 2)) / 2
        W = gradient - S
        strain_rate = np.sqrt(2 * np.sum(S**2, axis=(1, 2)))
        shear_stress = SHEAR_OVER_K * k

        strain = _squashed(strain_rate * nut, shear_stress)
        eddy = _squashed(nut, _KARMAN * np.sqrt(shear_stress) * wall_distance(mesh, walls))
        speeds = np.linalg.norm(case.values("U"), axis=1)
        intensity = _squashed(np.sqrt(k), _SEPARATED_INTENSITY * speeds)
        is_on_wall = np.bincount(mesh.owner[walls], minlength=mesh.cell_count) > 0
        strain = _from_neighbours(grid, strain, is_on_wall)

        # |S|^2 + |W|^2 is the square of the shear rate, in a plain shear.
        squares = np.sum(gradient**2, axis=(1, 2))
        is_strained = _squashed(squares * nut**2, (_WEAK_STRAIN * shear_stress) ** 2)
        sizes = 2 * k * is_strained / np.where(squares > 0, squares, 1)
        # One cell spans the whole of a wall function's layer, and the correction is held there.
        production = mesh.volumes * nut * strain_rate**2 * ~is_on_wall
        weights = production if production.any() else mesh.volumes
        return cls(
            states=np.column_stack([strain, eddy, intensity]),
            anisotropy=sizes[:, None, None] * (S @ W - W @ S),
            weights=weights / weights.sum(),
        )

    def histogram(self) -> np.ndarray:
        """The `weights` by state, in the shape BINS. Each cell is shared among the nearest."""
        return np.einsum("c,ci,cj,ck->ijk", self.weights, *self._tents, optimize=True)

    def looked_up(self, histogram: np.ndarray) -> np.ndarray:
        """What a histogram has at each cell's state, (cells,)."""
        first, second, third = self._tents
        return np.einsum("cjk,cj,ck->c", np.tensordot(first, histogram, 1), second, third)

    @cached_property
    def _tents(self) -> list[np.ndarray]:
        """For each of the states, its weights (cells, bins) in linear interpolation."""
        return [
            np.maximum(1 - np.abs(state[:, None] * (count - 1) - np.arange(count)), 0)
            for state, count in zip(self.states.T, BINS, strict=True)
        ]


def wall_distance(mesh: Mesh, walls: np.ndarray) -> np.ndarray:
    """From each cell's centre to the nearest of the faces `walls`, or of their periodic images.

    Returns (cells,), in m. With no walls, it is far more than the mesh is wide.
    """
    nearest = np.full(mesh.cell_count, 1e6 * np.ptp(mesh.centres, axis=0).max())
    if not len(walls):
        return nearest
    locator = Locator(mesh)
    for points in (mesh.centres, *(each.apply(mesh.centres) for each in couplings(mesh))):
        for start in range(0, mesh.cell_count, _CELLS_AT_ONCE):
            cells = slice(start, start + _CELLS_AT_ONCE)
            distances = locator.nearest_faces(points[cells], walls)[1]
            nearest[cells] = np.minimum(nearest[cells], distances)
    return nearest


def _velocity_gradient(grid: Grid, U: np.ndarray) -> np.ndarray:
    """d_i U_j, (cells, 3, 3), with each boundary face at its cell's velocity."""
    solved = U @ grid.axes.T
    gradient = np.asarray(grid.gradient(solved, solved[grid.owner[grid.boundary]]))
    return grid.axes.T @ gradient @ grid.axes


def _squashed(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """x / (1 + x) for the ratio x of two numbers that are not negative. 0 if both are zero."""
    total = numerator + denominator
    return numerator / np.where(total > 0, total, 1)


def _from_neighbours(grid: Grid, values: np.ndarray, is_replaced: np.ndarray) -> np.ndarray:
    """Give some cells the mean of their other neighbours' `values`, where they have any.

    The gradient in a cell on a wall depends on the mesh more than on the flow.
    """
    links = grid.adjacency.astype(float)
    counts = links @ ~is_replaced
    means = links @ np.where(is_replaced, 0, values) / np.maximum(counts, 1)
    return np.where(is_replaced & (counts > 0), means, values)

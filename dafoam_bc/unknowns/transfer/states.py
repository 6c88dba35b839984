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
from dafoam_bc.foam.case.turbulence import SHEAR_OVER_K, kinetic_energy
from dafoam_bc.linear_flow.grid import Grid
from dafoam_bc.mesh.locating import Locator
from dafoam_bc.mesh.periodicity import couplings
from dafoam_bc.mesh.polymesh import Mesh

BINS = (6, 6, 6)
"""Of a `histogram` of the states."""
_KARMAN = 0.41
_SEPARATED_INTENSITY = 0.2
_WEAK_STRAIN = 0.1
"""Of that in equilibrium. The direction of a weaker one says little about the stress."""
_SLOW = 0.1
"""Of k. A flow whose speed squared is less has no direction to speak of."""
_CELLS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False, kw_only=True)
class FlowStates:
    """What a shared correction may depend on, in each cell.

    Attributes:
        states: (cells, 3), the squashed strain, eddy size and intensity.
        tensors: (cells, 2, 3, 3), in m2/s2: two stresses that no eddy viscosity gives. Each is k
            times a tensor of about unit size; see `_anisotropy` and `_transport`.
        weights: (cells,), each cell's share of the turbulence that is produced.
    """

    states: np.ndarray
    tensors: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, case: Case) -> "FlowStates":
        mesh = case.mesh
        grid = Grid.of(mesh)
        U = case.values("U")
        nut = case.values("nut")
        k = kinetic_energy(case)
        walls = mesh.faces_of(mirrors_and_walls(case)[1])
        is_on_wall = np.bincount(mesh.owner[walls], minlength=mesh.cell_count) > 0
        grad_U = _gradient(grid, U @ grid.axes.T) @ grid.axes
        strain_rate = np.linalg.norm(grad_U + grad_U.swapaxes(1, 2), axis=(1, 2)) / np.sqrt(2)
        shear_stress = SHEAR_OVER_K * k

        states = [
            _from_neighbours(grid, _squashed(strain_rate * nut, shear_stress), is_on_wall),
            _squashed(nut, _KARMAN * np.sqrt(shear_stress) * wall_distance(mesh, walls)),
            _squashed(np.sqrt(k), _SEPARATED_INTENSITY * np.linalg.norm(U, axis=1)),
        ]
        tensors = [_anisotropy(grad_U, nut, k), _transport(grid, U, nut, k)]
        # One cell spans the whole of a wall function's layer, and the correction is held there.
        production = np.where(is_on_wall, 0, mesh.volumes * nut * strain_rate**2)
        weights = production if production.any() else mesh.volumes
        return cls(
            states=np.column_stack(states),
            tensors=k[:, None, None, None] * np.stack(tensors, axis=1),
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


def _anisotropy(grad_U: np.ndarray, nut: np.ndarray, k: np.ndarray) -> np.ndarray:
    """S W - W S for the strain S and the rotation W, scaled to diag(1, -1, 0) in a plain shear.

    It is the unevenness of the normal stresses, which drives the secondary flow in a duct.

    Args:
        grad_U: (cells, 3, 3), d_i U_j in 1/s.
        nut, k: (cells,), in m2/s and m2/s2.
    """
    S = (grad_U + grad_U.swapaxes(1, 2)) / 2
    W = grad_U - S
    squares = np.sum(grad_U**2, axis=(1, 2))  # that of the shear rate, in a plain shear
    strength = _squashed(squares * nut**2, (_WEAK_STRAIN * SHEAR_OVER_K * k) ** 2)
    sizes = 2 * strength / np.where(squares > 0, squares, 1)
    return sizes[:, None, None] * (S @ W - W @ S)


def _transport(grid: Grid, U: np.ndarray, nut: np.ndarray, k: np.ndarray) -> np.ndarray:
    """t g' + g t' less its trace, for the flow's direction t and the slope g = L grad(k) / k.

    Eddies of size L = k^1.5 / epsilon carry stress out of where there is much turbulence, whatever
    the strain is where they arrive. Both t and g are kept shorter than 1.

    Args:
        U, nut, k: (cells, 3) in m/s, (cells,) in m2/s, and (cells,) in m2/s2.
    """
    t = _shortened(U @ grid.axes.T @ grid.axes, np.sqrt(_SLOW * k))
    g = _shortened(nut[:, None] * _gradient(grid, k), SHEAR_OVER_K**2 * k**1.5)
    product = t[:, :, None] * g[:, None, :]
    identity = grid.axes.T @ grid.axes / len(grid.axes)
    return product + product.swapaxes(1, 2) - 2 * np.sum(t * g, axis=1)[:, None, None] * identity


def _gradient(grid: Grid, values: np.ndarray) -> np.ndarray:
    """That of `values` (cells, ...), as (cells, 3, ...). A boundary face has its cell's value."""
    along_axes = grid.gradient(values, values[grid.owner[grid.boundary]])
    return np.einsum("ci...,ij->cj...", np.asarray(along_axes), grid.axes)


def _shortened(vectors: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """x / sqrt(1 + |x|^2), for x = `vectors` (cells, 3) / `scales` (cells,)."""
    lengths = np.hypot(np.linalg.norm(vectors, axis=1), scales)
    return vectors / np.where(lengths > 0, lengths, 1)[:, None]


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

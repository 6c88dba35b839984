"""Cutting a problem into pieces, so that its Jacobian is made in bounded memory and in parallel.

A cell's equations reach its neighbours' neighbours. So a piece has an *interior* of cells, whose
rows of the Jacobian it gives, and a halo of two layers round that.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.linear_flow.grid import Grid
from dafoam_bc.linear_flow.sources import PressureJumps

PIECE_CELLS = 20_000
"""The most in an interior. In 3-D its layers then add a third, and it takes about 0.7 GB."""


@dataclass(frozen=True, eq=False)
class Piece:
    """A problem of its own, whose first `interior` cells have the same equations as in the whole.

    Its drives' equations are the interior's share of the whole ones.

    Attributes:
        state_places, input_places: where each entry of its `state`, and of each of its flattened
            `inputs`, lies in the whole problem's.
    """

    equations: Equations
    state: np.ndarray
    inputs: dict[str, np.ndarray]
    interior: int
    state_places: np.ndarray
    input_places: dict[str, np.ndarray]

    @property
    def rows(self) -> np.ndarray:
        """The numbers of its equations that hold: the interior's, then the drives'."""
        size = len(self.state)
        drives = len(self.equations.drives)
        per_cell = len(self.equations.grid.axes) + 1
        return np.concatenate([np.arange(per_cell * self.interior), np.arange(size - drives, size)])


def interiors_of(grid: Grid, most: int = PIECE_CELLS) -> list[np.ndarray]:
    """Split the cells into boxes of at `most` so many. In each, neighbours get near numbers."""
    rank = np.argsort(reverse_cuthill_mckee(grid.adjacency, symmetric_mode=True))
    inner = len(grid.neighbour)

    def split(cells: np.ndarray) -> list[np.ndarray]:
        parts = -(-len(cells) // most)
        if parts == 1:
            return [cells[np.argsort(rank[cells])]]
        inside = np.isin(np.arange(grid.cell_count), cells)
        faces = inside[grid.owner[:inner]] & inside[grid.neighbour]
        ends = grid.owner[:inner][faces], grid.neighbour[faces]
        choices = []
        for along in grid.centres.T:
            ordered = cells[np.argsort(along[cells], kind="stable")]
            halves = np.split(ordered, [len(cells) * (parts // 2) // parts])
            is_low = np.isin(np.arange(grid.cell_count), halves[0])
            choices.append((np.count_nonzero(is_low[ends[0]] != is_low[ends[1]]), halves))
        low, high = min(choices, key=lambda choice: choice[0])[1]  # the cut through fewest faces
        return split(low) + split(high)

    return split(np.arange(grid.cell_count))


def pieces(
    equations: Equations,
    state: np.ndarray,
    inputs: Mapping[str, np.ndarray],
    interiors: list[np.ndarray],
) -> Iterator[Piece]:
    """Make the piece round each interior, when it is asked for.

    Args:
        equations, state, inputs: of the whole problem, as for an `Assembler`.
        interiors: the cells of each interior.
    """
    grid = equations.grid
    drives = len(equations.drives)
    in_cells = np.arange(len(state) - drives).reshape(grid.cell_count, -1)
    for interior in interiors:
        cells, faces = _surroundings(grid, interior)
        outer = faces[faces >= grid.links.stop] - grid.links.stop
        state_places = np.concatenate([in_cells[cells].ravel(), in_cells.size + np.arange(drives)])
        taken = {"nut": cells, "force": cells, "boundary_nut": outer, "inflow": slice(None)}
        yield Piece(
            equations=_part_of(equations, cells, len(interior), faces, outer),
            state=state[state_places],
            inputs={key: each[taken[key]] for key, each in inputs.items()},
            interior=len(interior),
            state_places=state_places,
            input_places={
                key: np.arange(each.size).reshape(each.shape)[taken[key]].ravel()
                for key, each in inputs.items()
            },
        )


def _surroundings(grid: Grid, interior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells of a piece, its interior first; and all faces of that and of the first layer."""
    inner = len(grid.neighbour)
    is_near = np.zeros(grid.cell_count, bool)
    is_near[interior] = True
    is_near[grid.adjacency[interior].indices] = True
    is_kept = is_near[grid.owner]
    is_kept[:inner] |= is_near[grid.neighbour]
    coupled = np.flatnonzero(is_kept[inner : grid.links.stop])
    for weights, _ in grid.twins:
        is_kept[inner + weights[coupled].indices] = True
    faces = np.flatnonzero(is_kept)
    touched = np.concatenate([grid.owner[faces], grid.neighbour[is_kept[:inner]]])
    return np.concatenate([interior, np.setdiff1d(touched, interior)]), faces


def _part_of(
    equations: Equations, cells: np.ndarray, interior: int, faces: np.ndarray, outer: np.ndarray
) -> Equations:
    """The problem on some `cells` and `faces`. `outer` numbers the boundary faces among those."""
    grid = equations.grid
    boundary = equations.boundary
    numbers = np.full(grid.cell_count, -1)
    numbers[cells] = np.arange(len(cells))
    inner = len(grid.neighbour)
    coupled = faces[(faces >= inner) & (faces < grid.links.stop)] - inner
    part = replace(
        grid,
        centres=grid.centres[cells],
        volumes=grid.volumes[cells],
        owner=numbers[grid.owner[faces]],
        face_centres=grid.face_centres[faces],
        areas=grid.areas[faces],
        neighbour=numbers[grid.neighbour[faces[faces < inner]]],
        twins=tuple(
            (sparse.csr_array(weights)[coupled][:, coupled], rotation)
            for weights, rotation in grid.twins
        ),
        outer=grid.outer[faces[faces >= inner] - inner],
    )
    on_faces = ("U_rule", "p_rule", "U", "p", "nut")
    is_interior = np.arange(len(cells)) < interior
    jumps = equations.jumps
    drives = []
    for drive in equations.drives:
        measured = drive.measured[cells] * is_interior
        speed = drive.speed * measured.sum()
        drives.append(replace(drive, share=drive.share[cells], measured=measured, speed=speed))
    return replace(
        equations,
        grid=part,
        boundary=replace(boundary, **{name: getattr(boundary, name)[outer] for name in on_faces}),
        rotors=tuple(
            replace(each, share=each.share[cells], carries=each.carries[outer])
            for each in equations.rotors
        ),
        porous=tuple(each.on_cells(itemgetter(cells)) for each in equations.porous),
        viscosity=equations.viscosity_on(itemgetter(cells)),
        jumps=jumps and PressureJumps(at_rest=jumps.at_rest[coupled], slopes=jumps.slopes[coupled]),
        drives=tuple(drives),
        reference=None if equations.reference is None else int(numbers[equations.reference]),
        inflow_faces=np.broadcast_to(equations.inflow_faces, len(boundary.p))[outer],
    )

"""A wall function's friction as an unknown: nut on the walls becomes baseline exp(sigma g).

g has unit variance. Half of that is common to all the walls, as one law serves them all. The other
half is made of bells, each over an equal number of faces, so that it is smooth on the mesh's own
scale, and varies most where the mesh is finest. A wall that is resolved has no nut to change.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import mirrors_and_walls
from dafoam_bc.linear_flow.grid import boundary_patches
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.observations.prober import wall_nut
from dafoam_bc.unknowns.maps import Cells, Linear, Map
from dafoam_bc.unknowns.terms import LOG_BOUNDARY_NUT
from dafoam_bc.unknowns.unknown import NutPrior

_HALVINGS, _FEWEST_FACES = 5, 8
"""The walls are halved so often, which makes 32 bells; but no fewer faces than these are."""
_WIDTH = 2.5
"""A bell's standard deviation, over that of its faces' positions. Neighbours then overlap well."""
_ONE_SIDE = 0.5
"""The least length of a group's mean normal. With less, it holds walls that face each other."""
_MODELLED = 0.1
"""The least nut on a wall, over nu, that counts as a wall function at work."""


@dataclass(frozen=True, eq=False)
class Wall:
    """An `Additive` unknown.

    Attributes:
        faces: (boundary faces,), the mesh's numbers for those of `linear_flow`'s boundary.
        walls: (n,), the places among them of the wall faces that have a nut.
        modes: (n, m), of sigma g.
        weights: (n,), each of those faces' share of their area.
    """

    faces: np.ndarray
    walls: np.ndarray
    modes: np.ndarray
    weights: np.ndarray

    @dataclass(frozen=True)
    class Options:
        sigma: float = 0.2

        def __post_init__(self) -> None:
            if not 0 < self.sigma <= 1:
                raise ValueError("`sigma` is a share, above 0 and at most 1: write 20% as 0.2")

    @staticmethod
    def build(case: Case, options: Options, nut: NutPrior) -> dict[str, np.ndarray]:
        mesh = case.mesh
        modelled = modelled_faces(case, 0.0)
        if not len(modelled):
            raise InputError(
                f"{case.field('nut').path}: nut is zero on every wall, so no wall function sets "
                "the friction, and [wall] would change nothing. Remove it."
            )
        return wall_arrays(mesh, modelled, options.sigma * _smooth_modes(mesh, modelled))

    @property
    def variances(self) -> np.ndarray:
        return np.mean(np.square(self.modes), axis=0)

    def mean_factor(self, coefficients: np.ndarray) -> np.ndarray:
        """The factor on nut, as a geometric mean by area, for coefficients (..., m)."""
        return np.exp(coefficients @ (self.weights @ self.modes))

    def nearest_bells(self, mesh: Mesh) -> np.ndarray:
        """The bell of each cell on a wall, (cells,), and -1 elsewhere. Bell 0 is mode 1."""
        faces = self.faces[self.walls]
        points, normals = mesh.face_centres[faces], mesh.normals(faces)
        bells = np.full(mesh.cell_count, -1)
        for number, group in enumerate(_groups(points, normals, np.arange(len(faces)), _HALVINGS)):
            bells[mesh.owner[faces[group]]] = number
        return bells

    def terms(self) -> dict[str, Map]:
        def on_boundary(coefficients: np.ndarray, cells: Cells) -> np.ndarray:
            values = np.zeros((*coefficients.shape[:-1], len(self.faces)))
            values[..., self.walls] = coefficients @ self.modes.T
            return values

        return {LOG_BOUNDARY_NUT: Linear(on_boundary, lambda g: g[:, self.walls] @ self.modes)}


def wall_arrays(mesh: Mesh, modelled: np.ndarray, modes: np.ndarray) -> dict[str, np.ndarray]:
    """Those of a `Wall` that has these `modes` (n, m) on the `modelled` faces (n,)."""
    faces = mesh.faces_of(boundary_patches(mesh))
    areas = np.linalg.norm(mesh.face_areas[modelled], axis=1)
    return {
        "faces": faces,
        "walls": np.searchsorted(faces, modelled),
        "modes": modes,
        "weights": areas / areas.sum(),
    }


def has_wall_functions(case: Case) -> bool:
    """Whether nut carries a fair part of the friction anywhere, so that [wall] is of use."""
    least = 0.0
    with suppress(InputError):  # the fluid is not Newtonian
        least = _MODELLED * case.viscosity
    return bool(len(modelled_faces(case, least)))


def modelled_faces(case: Case, least: float) -> np.ndarray:
    """The faces of the walls that grip the fluid, on which the case gives a nut above `least`."""
    faces = case.mesh.faces_of(mirrors_and_walls(case)[1])
    return faces[wall_nut(case, faces, absent=0.0) > least]


def _smooth_modes(mesh: Mesh, faces: np.ndarray) -> np.ndarray:
    """Those of g, (faces, m). Each row has the length 1."""
    points = mesh.face_centres[faces]
    normals = mesh.normals(faces)
    depths = np.linalg.norm(points - mesh.centres[mesh.owner[faces]], axis=1)
    bells = []
    for group in _groups(points, normals, np.arange(len(faces)), _HALVINGS):
        centre = points[group].mean(axis=0)
        width = _WIDTH * np.sqrt(points[group].var(axis=0).sum() + depths[group].max() ** 2)
        facing = (1 + normals @ normals[group].mean(axis=0)) / 2
        bells.append(facing * np.exp(-np.sum((points - centre) ** 2, axis=1) / (2 * width**2)))
    local = np.transpose(bells)
    local /= np.linalg.norm(local, axis=1, keepdims=True)
    return np.column_stack([np.ones(len(faces)), local]) / np.sqrt(2)


def _groups(
    points: np.ndarray, normals: np.ndarray, group: np.ndarray, halvings: int
) -> Iterator[np.ndarray]:
    """Cut a group in two: between the ways that it faces, or else across its longest extent."""
    if not halvings or len(group) < _FEWEST_FACES:
        yield group
        return
    if np.linalg.norm(normals[group].mean(axis=0)) < _ONE_SIDE:
        across = normals[group, normals[group].var(axis=0).argmax()]
        halves = [group[across <= across.mean()], group[across > across.mean()]]
    else:
        along = points[group, points[group].var(axis=0).argmax()]
        halves = np.array_split(group[np.argsort(along, kind="stable")], 2)
    for half in halves:
        yield from _groups(points, normals, half, halvings - 1)

"""What no steady correction on this mesh can make (Kennedy and O'Hagan, JRSS B 63, 2001).

After the solve, U gains sigma sqrt(k) g along each direction that is solved, and p gains sigma k g.
k is the baseline's, and each g is another field of the local prior, with unit variance.

What the case prescribes stays so. U's part fades out at inlets, and p's where p is fixed. The
component through a wall or a mirror fades out there, as do those across an axis of symmetry. The
components along a wall do not: the wall keeps its own velocity, so its friction sees them.
No net flux is added through an open patch, so that flow rates still balance.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import fixes_pressure, mirrors_and_walls
from dafoam_bc.foam.case.turbulence import kinetic_energy
from dafoam_bc.mesh.directions import solved_directions, vector_axes, wedge_normal
from dafoam_bc.mesh.polymesh import DROPPED
from dafoam_bc.prior import tensors
from dafoam_bc.prior.root import square_root
from dafoam_bc.unknowns.maps import Cells, Linear, Map
from dafoam_bc.unknowns.priors.boundaries import flat_pieces, inlets_of, rotation_of
from dafoam_bc.unknowns.priors.local import NODES_AFTER_SOLVE, LocalFields
from dafoam_bc.unknowns.scales import START
from dafoam_bc.unknowns.terms import DISCREPANCY
from dafoam_bc.unknowns.unknown import NutPrior

_LEAST_SWIRL = 1e-3
"""Of the top speed. A wedge with less has none."""
_ROUNDING = 1e-10
_NO_FACES = np.empty(0, int)


class Discrepancy:
    """An `Additive` unknown. Its coefficients are those of each direction's g, and then of p's.

    Args:
        velocities: (cells, d, 3), what a unit of each direction's g adds to U, in m/s.
        pressures: (cells,), likewise to p, in m2/s2.
        open_patches, open_cells, open_areas: for each face of an open patch, that patch's number
            (n,), its cell (n,) and its area (n, 3).
        root: the arrays of the `SquareRoot` of each g.
    """

    def __init__(
        self,
        *,
        velocities: np.ndarray,
        pressures: np.ndarray,
        open_patches: np.ndarray = _NO_FACES,
        open_cells: np.ndarray = _NO_FACES,
        open_areas: np.ndarray = _NO_FACES,
        **root: np.ndarray,
    ) -> None:
        self.velocities = velocities
        self.pressures = pressures
        self.root = square_root(**root)
        self.variances = np.tile(self.root.variances, velocities.shape[1] + 1)

        def by_patch(vectors: np.ndarray) -> sparse.csr_array:
            places = np.repeat(open_patches, 3), (3 * open_cells[:, None] + np.arange(3)).ravel()
            shape = open_patches.max(initial=0) + 1, 3 * len(pressures)
            return sparse.csr_array((vectors.ravel(), places), shape)

        # A patch's net flux is taken back from its cells, as far as each is uncertain.
        areas = open_areas.reshape(-1, 3)
        normals = areas / np.linalg.norm(areas, axis=1, keepdims=True)
        own = velocities[open_cells]
        self._fluxes = by_patch(areas)
        shares = by_patch(np.einsum("nai,naj,nj->ni", own, own, normals))
        overlaps = (shares @ self._fluxes.T).toarray()  # patches may have cells in common
        self._returns = sparse.csr_array(np.linalg.pinv(overlaps, _ROUNDING)) @ shares

    @dataclass(frozen=True)
    class Options:
        sigma: float | None = None

        def __post_init__(self) -> None:
            if self.sigma is not None and not 0 < self.sigma <= 3:
                raise ValueError("`sigma` is a share, above 0 and at most 3: write 15% as 0.15")

    @staticmethod
    def build(case: Case, options: Options, nut: NutPrior) -> dict[str, np.ndarray]:
        mesh = case.mesh
        k = kinetic_energy(case)
        if not k.any():
            raise InputError(
                f"{case.original}: the baseline has no turbulence, so [discrepancy] would change "
                "nothing. Remove it."
            )
        sigma = options.sigma or START.discrepancy(mesh)
        fields = LocalFields.of(case)
        outlets = [patch for patch in mesh.patches if patch.size and fixes_pressure(case, patch)]
        speeds = sigma * np.sqrt(k) * fields.fading(mesh.faces_of(inlets_of(case)))
        directions = _directions(case)
        for taken in _forbidden(case, fields):
            directions = directions - directions @ taken
        openings = [p for p in mesh.patches if p.size and not (p.is_wall or p.kind in DROPPED)]
        faces = mesh.faces_of(openings)
        return {
            "open_patches": np.repeat(
                np.arange(len(openings)), np.array([p.size for p in openings], int)
            ),
            "open_cells": mesh.owner[faces],
            "open_areas": mesh.face_areas[faces],
            **fields.root(np.ones(len(k)), NODES_AFTER_SOLVE).arrays(),
            "velocities": speeds[:, None, None] * directions,
            "pressures": sigma * k * fields.fading(mesh.faces_of(outlets)),
        }

    def terms(self) -> dict[str, Map]:
        return {DISCREPANCY: Linear(self._in_cells, self._by_coefficients)}

    def _in_cells(self, coefficients: np.ndarray, cells: Cells) -> np.ndarray:
        """What is added to `Flow.in_cells`, (..., 4 cells). It is always made in all the cells."""
        batch = coefficients.shape[:-1]
        g = self.root.apply(coefficients.reshape(int(np.prod(batch)), -1, len(self.root.variances)))
        U = np.einsum("kac,cai->kci", g[:, :-1], self.velocities).reshape(len(g), -1)
        U -= U @ self._fluxes.T @ self._returns
        return np.hstack([U, g[:, -1] * self.pressures]).reshape(*batch, -1)

    def _by_coefficients(self, gradients: np.ndarray) -> np.ndarray:
        cells, count = self.velocities.shape[:2]
        by_U, by_p = np.split(gradients, [3 * cells], axis=1)
        by_U = by_U - by_U @ self._returns.T @ self._fluxes
        by_g = np.empty((len(gradients), count + 1, cells))
        by_g[:, :-1] = np.einsum("kci,cai->kac", by_U.reshape(-1, cells, 3), self.velocities)
        by_g[:, -1] = by_p * self.pressures
        return self.root.apply_transposed(by_g.reshape(-1, cells)).reshape(len(gradients), -1)


def _directions(case: Case) -> np.ndarray:
    """Those that U has components in, (cells, d, 3). They turn with any sector or wedge."""
    mesh = case.mesh
    U = case.values("U")
    if (normal := wedge_normal(mesh)).any():
        has_swirl = np.abs(U @ normal).max() > _LEAST_SWIRL * np.abs(U).max()
        axes = vector_axes(mesh) if has_swirl else solved_directions(mesh)
    else:
        axes = vector_axes(mesh)
        if rotation := rotation_of(mesh):
            return np.einsum("cij,aj->cai", tensors.turns(rotation, mesh.centres), axes)
    return np.tile(axes, (mesh.cell_count, 1, 1))


def _forbidden(case: Case, fields: LocalFields) -> Iterator[np.ndarray]:
    """Matrices (cells, 3, 3), each of which gives a part of a velocity that is to be taken off."""
    mesh = case.mesh
    mirrors, walls = mirrors_and_walls(case)
    for faces in flat_pieces(mesh, [*mirrors, *walls]):
        normals = mesh.normals(faces[KDTree(mesh.face_centres[faces]).query(mesh.centres)[1]])
        yield np.einsum("c,ci,cj->cij", 1 - fields.fading(faces), normals, normals)
    if rotation := rotation_of(mesh):
        across = rotation.frame[1:]
        radii = np.linalg.norm((mesh.centres - np.asarray(rotation.centre)) @ across.T, axis=1)
        yield np.multiply.outer(np.exp(-radii / fields.scales.lengths), across.T @ across)

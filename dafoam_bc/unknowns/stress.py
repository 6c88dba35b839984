"""A correction to the Reynolds stress as an unknown: T = k sum_a g_a(x) E_a(x).

k is the baseline's, the E_a are the trace-free tensors of `prior/tensors.py`, and each g_a is a
field like log nut, with the same constraints. The flow feels T as the body force -div(T).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import mirrors_and_walls
from dafoam_bc.foam.case.turbulence import kinetic_energy
from dafoam_bc.foam.solve.force import BodyForce
from dafoam_bc.mesh.directions import vector_axes
from dafoam_bc.mesh.polymesh import Mesh, Patch
from dafoam_bc.prior import tensors
from dafoam_bc.prior.root import Modes, square_root
from dafoam_bc.unknowns.case_prior import build_prior
from dafoam_bc.unknowns.maps import Cells, Linear, Map
from dafoam_bc.unknowns.priors.boundaries import flat_pieces, rotation_of
from dafoam_bc.unknowns.tensor_fields import UPPER, force_arrays, stress_terms
from dafoam_bc.unknowns.unknown import NutPrior


class Stress:
    """An `Additive` unknown. Its coefficients are those of g_1, then of g_2, and so on.

    Args:
        tensors: (cells, a, 6), k E_a in m2/s2.
        variances: (a m,), how much of T each coefficient stands for.
        data, indices, indptr: the sparse matrix (3 cells, a cells) from the g_a to the force.
        force_factors, force_entries: a `BodyForce`.
        root: the other arrays of the `SquareRoot` of each g_a.
    """

    def __init__(
        self,
        *,
        tensors: np.ndarray,
        variances: np.ndarray,
        data: np.ndarray,
        indices: np.ndarray,
        indptr: np.ndarray,
        force_factors: np.ndarray,
        force_entries: dict[str, Any],
        **root: np.ndarray,
    ) -> None:
        cells, count = tensors.shape[:2]
        self.tensors = tensors
        self.variances = variances
        self.root = square_root(**root, variances=variances.reshape(count, -1).mean(axis=0))
        self.body_force = BodyForce(force_factors, force_entries)
        self._matrix = sparse.csr_array((data, indices, indptr), (3 * cells, count * cells))
        self.data = data
        self.indices = indices

    @dataclass(frozen=True)
    class Options:
        sigma: float = 0.2

        def __post_init__(self) -> None:
            if not 0 < self.sigma <= 2:
                raise ValueError("`sigma` is a share of k, above 0 and at most 2: write 20% as 0.2")

    @staticmethod
    def build(case: Case, options: Options, nut: NutPrior) -> dict[str, Any]:
        mesh = case.mesh
        prior = nut.built
        if nut.options.known:  # which say nothing of the stress
            prior = build_prior(case, replace(nut.options, known=None))
        root = prior.root.scaled(options.sigma / prior.record["sigma"])
        basis = _basis(mesh, mirrors_and_walls(case)[0], prior.lengths)
        basis *= kinetic_energy(case)[:, None, None, None]
        sizes = np.einsum("c,caij,caij->ac", mesh.volumes, basis, basis)
        if isinstance(root, Modes):
            variances = np.einsum("ac,cm,cm->am", sizes, root.modes, root.modes).ravel()
            variances /= mesh.volumes.sum()
        else:
            variances = np.tile(root.variances, len(sizes))
        if not (sizes @ root.apply(np.ones(len(root.variances))) ** 2).any():
            raise InputError(
                f"{case.original}: the baseline has no turbulence where the prior acts, so "
                "[stress] would change nothing. Remove it, or widen prior.region."
            )
        return {
            **root.arrays(),
            "tensors": basis[..., *UPPER],
            "variances": variances,
            **force_arrays(case, basis),
            **vars(BodyForce.of(case)),
        }

    def terms(self) -> dict[str, Map]:
        scalars = Linear(self._scalars, self._by_coefficients)
        return stress_terms(scalars, self.tensors, self._matrix)

    def _scalars(self, coefficients: np.ndarray, cells: Cells) -> np.ndarray:
        """The g_a, one after another, (..., a cells)."""
        scalars = self.root.apply(coefficients.reshape(-1, len(self.root.variances)), cells)
        return scalars.reshape(*coefficients.shape[:-1], -1)

    def _by_coefficients(self, by_scalars: np.ndarray) -> np.ndarray:
        gradients = self.root.apply_transposed(by_scalars.reshape(-1, len(self.tensors)))
        return gradients.reshape(len(by_scalars), -1)


def _basis(mesh: Mesh, mirrors: list[Patch], lengths: np.ndarray) -> np.ndarray:
    """The E_a, (cells, a, 3, 3), which turn with any sector and fade at mirrors and on its axis.

    They fade over the prior's `lengths`, (3,) or (cells, 3).
    """
    plain = tensors.trace_free_basis(vector_axes(mesh))
    if not len(plain):
        raise InputError("[stress] needs a mesh that solves two directions or more. Remove it.")
    rotation = rotation_of(mesh)
    if rotation:
        basis = tensors.turning_with(rotation, plain, mesh.centres)
    else:
        basis = np.tile(plain, (mesh.cell_count, 1, 1, 1))

    def parts() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for faces in (group for patch in mirrors for group in flat_pieces(mesh, [patch])):
            nearest = faces[KDTree(mesh.face_centres[faces]).query(mesh.centres)[1]]
            normals = mesh.normals(nearest)
            offsets = mesh.face_centres[nearest] - mesh.centres
            depths = np.sum(offsets * normals, axis=1)
            aside = _beyond(mesh, nearest, offsets)
            distances = np.hypot(depths, aside) * np.linalg.norm(normals / lengths, axis=1)
            yield tensors.odd_at_mirror(basis, normals), distances
        if rotation:
            axis, *across = rotation.frame
            offsets = (mesh.centres - np.asarray(rotation.centre)) @ np.transpose(across)
            per_length = np.sqrt(np.sum(np.sum(np.square(across), axis=0) / lengths**2, -1) / 2)
            yield tensors.uneven_at_axis(basis, axis), per_length * np.linalg.norm(offsets, axis=1)

    return tensors.faded(basis, parts())


def _beyond(mesh: Mesh, faces: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """How far points lie to the side of `faces`, past their corners. `offsets` lead to them."""
    unique, which = np.unique(faces, return_inverse=True)
    radii = np.linalg.norm(mesh.outlines(unique) - mesh.face_centres[unique, None], axis=2).max(1)
    aside = np.linalg.norm(np.cross(offsets, mesh.normals(faces)), axis=1)
    return np.maximum(aside - radii[which], 0)
